"""The sections `[hybrid]` and `[imports]`. `docs/hybrid.md` explains them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationInfo, model_validator

from abm_core.keys import flatten
from abm_core.limits import MAX_POINTS, MAX_REPLICATES
from abm_core.settings import Date, File, Names, Settings, is_word, refuse_thousands, to_path
from populations.cases.settings import CaseColumns

_Amount = Annotated[float, Field(ge=0, le=1e10)]
_AMOUNT = TypeAdapter(_Amount)


class HybridSettings(Settings):
    """The regions of one model that another takes over.

    Attributes:
        places: For places of the guest, the host's place whose levers they follow too.
        infectiousness: By section, a factor on that of its commuters in the other.
        enabled: If not, the host keeps the regions and the guest is left out.
    """

    regions: Annotated[Names, Field(min_length=1)]
    places: dict[str, str] = Field(default_factory=dict)
    infectiousness: dict[str, _Amount] = Field(default_factory=dict)
    enabled: bool = True


def _daily(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, Path) or (isinstance(value, str) and Path(value).suffix[1:2].isalpha()):
        return to_path(value, info)
    if isinstance(value, str) and is_word(value):
        return value
    return _AMOUNT.validate_python(str(refuse_thousands(value, may_have_decimals=True)))


class ImportSettings(Settings):
    """Infections from outside.

    Attributes:
        daily: How many a day: a number, a table by date, or the section that supplies them.
        regions: Where, by key or by section. They are shared out by inhabitants.
    """

    daily: Annotated[float | Path | str, BeforeValidator(_daily)]
    regions: Names = ()
    factor: _Amount = 1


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


_Replicates = Annotated[int, Field(ge=1, le=MAX_REPLICATES)]


class ObservedSettings(CaseColumns):
    """What was observed, and how to read it."""

    observed: File | None = None
    region: Names = ()
    lag_days: Annotated[int, Field(ge=0, le=365)] = 0


class CalibrationSettings(ObservedSettings):
    """What to fit to the observations, and how. `docs/calibration.md` explains the keys."""

    parameters: Ranges = Field(default_factory=dict)
    method: Literal["lhs", "sceua", "metropolis"] = "lhs"
    samples: Annotated[int, Field(ge=1, le=MAX_POINTS)] = 180
    chains: Annotated[int, Field(ge=2, le=64)] = 4
    rounds: Annotated[int, Field(ge=1, le=20)] = 1
    replicates: _Replicates | None = None
    fresh_replicates: _Replicates = 240
    scenario: str | None = None
    loss: Literal["rmse", "poisson", "negative binomial"] = "rmse"
    dispersion: Annotated[float, Field(gt=0, le=1e9)] = 10
    hold_out_from: Date | None = None
    accept_share: Annotated[float, Field(gt=0, le=1)] = 0.05
    accept_loss: float | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.method != "lhs" and self.rounds > 1:
            raise ValueError("Only lhs has `rounds`. Remove them, and raise `samples` instead.")
        if self.method == "metropolis" and self.samples < 10:
            raise ValueError(
                "Metropolis needs 10 `samples` a chain at least, and mostly thousands."
            )
        return self


class SensitivitySettings(Settings):
    """Which parameters to vary, and how. `docs/sensitivity.md` explains the keys."""

    method: Literal["sweep", "morris", "sobol", "elasticity"] = "sweep"
    parameters: Ranges = Field(default_factory=dict)
    samples: Annotated[int, Field(ge=2, le=MAX_POINTS)] | None = None
    replicates: Annotated[int, Field(ge=1, le=MAX_REPLICATES)] | None = None
    scenario: str | None = None
    in_report: bool = False
