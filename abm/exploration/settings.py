"""How a study file gives ranges and sets of parameter values."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from abm_core.keys import flatten
from abm_core.settings import Settings, to_path


class Range(Settings):
    """The values that a parameter may take. `[a, b]` is short for `low` and `high`.

    Attributes:
        scale: By default `integer` for keys that are whole numbers, and else `linear`.
        values: Those that a sweep tries. Other methods take the range that they span.
    """

    low: float | None = None
    high: float | None = None
    scale: Literal["linear", "log", "integer"] | None = None
    values: Annotated[tuple[float, ...], Field(min_length=2)] | None = None

    @property
    def ends(self) -> tuple[float, float]:
        """The least and the greatest value."""
        values = self.values or (self.low or 0.0, self.high or 0.0)
        return min(values), max(values)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.low is None) != (self.high is None) or (self.low is None) == (self.values is None):
            raise ValueError("Give either `low` and `high`, as in [0.03, 0.08], or `values`.")
        if self.ends[0] == self.ends[1] or (self.low or 0.0) > (self.high or 0.0):
            raise ValueError("The range must rise from its first value to its last.")
        if self.scale == "log" and self.ends[0] <= 0:
            raise ValueError("A log range must lie above 0.")
        return self


def _spell_out(written: Any) -> Any:
    if not isinstance(written, list | tuple):
        return written
    return {"low": written[0], "high": written[1]} if len(written) == 2 else {"values": written}


def _flatten_keys(table: Any) -> Any:
    return flatten(table, lambda _, inner: not inner.keys().isdisjoint(Range.model_fields))


Ranges = Annotated[
    dict[str, Annotated[Range, BeforeValidator(_spell_out)]], BeforeValidator(_flatten_keys)
]


def _file_or_columns(value: Any, info: ValidationInfo) -> Any:
    if hasattr(value, "to_dict"):  # a DataFrame
        return value.to_dict("list")
    if isinstance(value, Mapping):
        return flatten(value, lambda *_: False)
    return to_path(value, info) if value else None


ParameterSetsSetting = Annotated[
    dict[str, tuple[float, ...]] | Path | None, BeforeValidator(_file_or_columns)
]
