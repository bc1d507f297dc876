"""How a study or a caller names totals, and what one total is."""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, ValidationInfo

from abm_core.settings import IdleKey, IsMoved, Settings, setting, to_path
from populations.conditions import Who

PUBLISHED = "published"

Unit = Literal["people", "households"]


class Total(NamedTuple):
    """One margin: how many people, or households with at least one member, meet some conditions.

    Attributes:
        zone: The zone that it applies to, or None for everywhere.
        is_share: Whether the value is a share of all people or households, and not a count.
        origin: The file, row and column that it comes from, for messages.
    """

    zone: str | None
    unit: Unit
    who: Who
    value: float
    is_share: bool
    origin: str

    @property
    def label(self) -> str:
        """The conditions in words."""
        return ", ".join(f"{name} {self.who[name]}" for name in sorted(self.who)) or "all"


def _to_file(value: Any, info: ValidationInfo) -> Any:
    return value if value == PUBLISHED else to_path(value, info)


class TotalsTable(Settings):
    """A table of totals, and how to read it."""

    file: Annotated[Literal["published"] | Path, BeforeValidator(_to_file)] = setting(
        "The table of totals, or `published` for the bundled ages by sex and household sizes of "
        "Germany or one of the stand-in's four states. A path in place of the whole table is short "
        "for this key."
    )
    zone: str | None = setting(
        "The column of zones, or their dimension in a cross table. By default it is the one called "
        "`zone`, if there is one.",
        None,
    )
    titles: dict[str, str] = setting(
        'Renames the columns of a list of totals, as in `{ "Grupo etário" = "age", Residentes = '
        '"people" }`.',
        default_factory=dict,
    )
    where: dict[str, Annotated[str, BeforeValidator(str)]] = setting(
        "Uses only the rows that have these labels, as in `{ year = 2019 }`.", default_factory=dict
    )
    counts: Unit | None = setting(
        "Whether the table counts `people` or `households`. It is needed only if the table does "
        "not say so.",
        None,
    )
    dimensions: tuple[str, ...] | None = setting(
        "Names what a cross table is split by: first its columns of labels, then its rows of "
        "labels. Dates, German states, sexes and ages are recognised without this key.",
        None,
    )
    people: dict[str, Who] = setting(
        "For a table with a column for each total: the columns that count people, each with the "
        "conditions that those people meet. `{ POPBASE = {} }` counts everyone.",
        default_factory=dict,
    )
    households: dict[str, Who] = setting(
        "For a table with a column for each total: the columns that count households, each with "
        "the conditions that at least one member meets.",
        default_factory=dict,
    )

    def idle_keys(self, is_moved: IsMoved) -> Iterator[IdleKey]:
        """Yield the keys that other keys leave without effect."""
        if self.file == PUBLISHED:
            keys = (key for key in TotalsTable.model_fields if key != "file")
            yield from self.idle_because("the published totals are no table to be read", *keys)
        elif self.people or self.households:
            yield from self.idle_because("`people` and `households` say what is counted", "counts")


def _as_tables(given: Any) -> Any:
    listed = given if isinstance(given, list | tuple) else [given] if given else []
    return [{"file": str(e)} if isinstance(e, str | PathLike) else e for e in listed]


TotalsTables = Annotated[tuple[TotalsTable, ...], BeforeValidator(_as_tables)]
