"""The sections of the report of a validation."""

from collections.abc import Iterator

from abm_core.report.page import Section, TextTable
from epiloom.commands.validate import figures
from epiloom.commands.validate.properties import WORDING
from epiloom.commands.validate.result import ValidationResult


def sections(result: ValidationResult) -> Iterator[Section]:
    """Yield the properties, the contact matrices, the sources and the method."""
    summary, contacts = result.summary(), result.table("contacts")
    yield Section(*result._answer(), figures.properties_figure(summary) if len(summary) else None)

    text = (
        "Hours of contact a day of someone of the row's age with people of the column's age. Each "
        "setting has its own scale. "
    )
    if survey := result.manifest["understood"].get("Contact survey"):
        text += (
            f"The survey has {survey}. Its contacts are weighted by their duration, and made "
            "reciprocal at the model's ages."
        )
    else:
        text += (
            "For a survey's matrices beside them, set validation.contacts and validation.country."
        )
    yield Section("Who meets whom?", text, figure=figures.matrices_figure(contacts))

    missing = result.properties[result.properties["value"].isna()]["property"]
    if len(missing):
        yield Section(
            "What could not be measured?",
            "The model lacks these, as it may lack deaths or growth, or they need a survey: "
            + "; ".join(WORDING[name].title.lower() for name in missing)
            + ".",
        )
    cited = result.properties.dropna(subset="source")
    if len(cited):
        rows = [[WORDING[row.property].title, row.source] for row in cited.itertuples()]
        yield Section(
            "Where are the published ranges from?",
            "They come with the disease and the society. A model can be within them because it was "
            "fitted to them: the manual's page on validation says which were.",
            TextTable(["Property", "Source"], rows, text_columns=2),
        )
    yield Section(
        "How was it measured?",
        "Transmission is counted in the infection log, for the first "
        f"{result.manifest['early_infections']:,} infections of each outbreak after the initial "
        "ones, each followed to its end. The household attack rate counts any chain within a "
        "household. Deaths are counted after infecting everyone. Contacts are counted hour by hour "
        "in the rooms, over a week with nobody ill. Contact time is the hours in a room times the "
        "others present, up to the place's contacts at once. The intervals cover the variation "
        "between replicates only.",
    )
