"""Warnings about levers that do nothing to the people, or far less than their values say."""

from collections.abc import Collection, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from abm_core.errors import listed
from populations import Survey, nace

if TYPE_CHECKING:
    from abm.blueprint import PeopleBlueprint

Moved = Mapping[str, Collection[float]]


def lever_warnings(blueprint: "PeopleBlueprint", moved: Moved) -> Iterator[str]:
    """Yield the warnings, given the values other than normal that each lever takes."""
    yield from _on_redrawn_activities(blueprint, moved)
    yield from _on_empty_industries(blueprint, moved)
    if blueprint.settings.resolution != "people":
        return  # a warning of its own says what compartments do not follow
    is_tested = any(name.startswith("tests.") or name == "commuter_tests" for name in moved)
    if "tracing" in moved and not is_tested:
        yield "The lever tracing has no effect, as no lever such as tests.symptomatic finds cases."
    if not blueprint.course.has_symptoms.any():
        for name in (name for name in ("quarantine", "tests.symptomatic") if name in moved):
            yield f"The lever {name} has no effect, as no stage has symptoms."


def _on_redrawn_activities(blueprint: "PeopleBlueprint", moved: Moved) -> Iterator[str]:
    """Someone who is offered an outing in every free hour mostly takes one of the offers."""
    for name, activity in blueprint.activities.items():
        offers = activity.last_start - activity.start + 1
        if activity.drawn != "every free hour" or offers == 1 or activity.employment:
            continue
        places = (activity.place, blueprint.host_places.get(activity.place))
        for lever in dict.fromkeys(f"open.{place}" for place in places):
            if partial := [value for value in moved.get(lever, ()) if value > 0]:
                value = min(partial)
                kept, normal = (1 - (1 - activity.chance * v) ** offers for v in (value, 1))
                if kept > 1.1 * value * normal:
                    yield (
                        f"{lever} = {value:g} keeps up to {100 * kept / normal:.0f} % of a day's "
                        f"visits, not {100 * value:.3g} %, as the activity {name} is drawn again "
                        f"in each of {offers} hours. For the share that it says, set "
                        f'people.activities.{name}.drawn = "once a day".'
                    )


def _on_empty_industries(blueprint: "PeopleBlueprint", moved: Moved) -> Iterator[str]:
    codes = {name: name.split(".")[2] for name in moved if name.count(".") == 2}
    if not codes:
        return
    survey = blueprint.survey
    known = blueprint.inputs.cached_recently(("industries", survey), lambda: _industries(survey))
    if not known:
        return  # all industries are drawn
    empty = sorted(name for name, code in codes.items() if code not in known)
    if empty and len(codes) < len(nace.DIVISIONS):  # or else a family of levers was moved
        yield f"Nobody in the survey works in the industries of {listed(empty)}."


def _industries(survey: Survey) -> set[str]:
    """Return the divisions and sections in which respondents say that they work."""
    divisions = np.unique(survey.people["nace_division"][survey.people["work_hours"] > 0])
    divisions = divisions[divisions != nace.NO_DIVISION]
    return {*map(str, divisions), *(nace.SECTIONS[at] for at in nace.SECTION_OF[divisions])}
