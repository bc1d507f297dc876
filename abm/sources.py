"""The survey that a `[people]` section stands for: generated, read, reweighted or saved."""

from datetime import date
from pathlib import Path

from abm.settings import PeopleSettings
from abm_core.inputs import Inputs
from populations import Survey, germany, stand_in_survey
from populations.reading import read_respondents
from populations.reweighting import reweight_to_tables
from populations.saved import read_population


def load_survey(settings: PeopleSettings, start: date, inputs: Inputs) -> Survey:
    """Return the survey, reading each file once for all studies that share the inputs."""
    if saved := settings.population:
        return inputs.cached(("population", saved), lambda: read_population(inputs.open(saved)))
    survey = _unweighted(settings, inputs)
    if not settings.totals:
        return survey
    choices = settings.region, start, settings.compromise
    return inputs.cached_recently(
        ("reweighted", survey, repr(settings.totals), choices),
        lambda: reweight_to_tables(survey, settings.totals, inputs.open, *choices),
    )


def _unweighted(settings: PeopleSettings, inputs: Inputs) -> Survey:
    # Totals make a whole survey stand for the region, so by default it is then not cut down.
    region = settings.survey_region or (None if settings.totals else settings.region)
    region = None if region == "all" else region
    file, layout, households = settings.survey, settings.layout, settings.households
    if isinstance(file, str):
        return inputs.cached(
            ("stand-in", region), lambda: stand_in_survey(region or germany.GERMANY)
        )
    return inputs.cached(
        ("survey", file, layout, households, region),
        lambda: read_respondents(
            inputs.open(file),
            inputs.open(layout) if isinstance(layout, Path) else layout,
            inputs.open(households) if households else None,
            region,
            needs_region=False,  # the survey may well be of that region alone
        ),
    )
