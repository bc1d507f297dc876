"""How a study or a caller names totals, and what one total is."""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field, ValidationInfo

from abm_core.settings import IdleKey, IsMoved, Settings, to_path
from populations.conditions import Who

PUBLISHED = "published"

Unit = Literal["people", "households"]


class Total(NamedTuple):
    """So many people meet some conditions, or so many households have a member who does.

    Attributes:
        zone: Where, or None for everywhere.
        is_share: Whether the value is a share of all people or households, and not a count.
        origin: Where it was written.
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


def _file(value: Any, info: ValidationInfo) -> Any:
    return value if value == PUBLISHED else to_path(value, info)


class TotalsTable(Settings):
    """A table of totals. Its path alone stands for this. `docs/reweighting.md` has the keys."""

    file: Annotated[Literal["published"] | Path, BeforeValidator(_file)]
    zone: str | None = None
    titles: dict[str, str] = Field(default_factory=dict)
    where: dict[str, Annotated[str, BeforeValidator(str)]] = Field(default_factory=dict)
    counts: Unit | None = None
    dimensions: tuple[str, ...] | None = None
    people: dict[str, Who] = Field(default_factory=dict)
    households: dict[str, Who] = Field(default_factory=dict)

    def idle_keys(self, is_moved: IsMoved) -> Iterator[IdleKey]:
        """Yield the keys that other keys leave without effect."""
        if self.file == PUBLISHED:
            keys = (key for key in TotalsTable.model_fields if key != "file")
            yield from self.idle_because("the published totals are no table to be read", *keys)
        elif self.people or self.households:
            yield from self.idle_because("`people` and `households` say what is counted", "counts")


def _tables(given: Any) -> Any:
    listed = given if isinstance(given, list | tuple) else [given] if given else []
    return [{"file": str(e)} if isinstance(e, str | PathLike) else e for e in listed]


TotalsTables = Annotated[tuple[TotalsTable, ...], BeforeValidator(_tables)]
