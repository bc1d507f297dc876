"""The names of Germany and its states."""

from abm_core.bundled import bundled
from abm_core.tables.table import plain_name

GERMANY = "Germany"
STATES = {names[0]: int(number) for number, names in bundled("german_states").items()}

_USUAL_NAME = {
    plain_name(alias): names[0]
    for number, names in bundled("german_states").items()
    for alias in (*names, f"DE-{names[-1]}", number, number.zfill(2))
} | dict.fromkeys(("germany", "deutschland"), GERMANY)


def usual_name(region: str) -> str:
    """Return our name for a state however it is written, and any other name as it is."""
    return _USUAL_NAME.get(plain_name(region), region)


def inhabitants(region: str) -> int | None:
    """Return the population at the end of 2019, for the regions whose figures are bundled."""
    figures = bundled("germany")["regions"].get(usual_name(region))
    return sum(figures["men"]) + sum(figures["women"]) if figures else None
