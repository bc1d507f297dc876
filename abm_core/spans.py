"""Values that are known only to lie in a range, written `"0.1 to 0.3"`. Replicates draw them."""

import math
import re
from collections.abc import Callable
from numbers import Real
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator

from abm_core.settings import refuse_thousands

_NUMBER = r"(\d*\.?\d+(?:e[+-]?\d+)?)"
_SPAN = re.compile(rf"\s*{_NUMBER}\s*(?:to|-|\u2013)\s*{_NUMBER}\s*", re.IGNORECASE)


class Span(NamedTuple):
    """A range. A plain number is one without width."""

    low: float
    high: float

    @classmethod
    def of(cls, written: float | str) -> "Span":
        """Return the range of a value that has been checked."""
        return parse_span(written) or cls(float(written), float(written))

    def at(self, position: float) -> float:
        """Return the value at a position from 0 to 1."""
        return min(self.low + position * (self.high - self.low), self.high)


def parse_span(written: object) -> Span | None:
    """Return the range that a text such as `0.1 to 0.3` states, or None for anything else."""
    found = _SPAN.fullmatch(written) if isinstance(written, str) else None
    return Span(float(found[1]), float(found[2])) if found else None


def written_ends(written: Any) -> tuple[Any, Any]:
    """Return the two ends of a range as they were written, or anything else twice."""
    found = _SPAN.fullmatch(written) if isinstance(written, str) else None
    return (found[1], found[2]) if found else (written, written)


def _within(low: float, high: float) -> Callable[[Any], float | str]:
    def check(written: Any) -> float | str:
        span = parse_span(written)
        try:
            is_number = isinstance(written, str | Real) and not isinstance(written, bool)
            ends = span or [float(written) if is_number else math.nan] * 2
        except ValueError:
            ends = [math.nan] * 2
        if not low <= ends[0] <= ends[1] <= high:
            raise ValueError(
                f'Write a number from {low:g} to {high:,.10g}, or a range such as "0.1 to 0.3".'
            )
        return written if span else ends[0]

    return check


def _refuse_thousands(written: Any) -> Any:
    refuse_thousands(written_ends(written), may_have_decimals=True)
    return written


UncertainShare = Annotated[float | str, BeforeValidator(_within(0, 1))]
UncertainDays = Annotated[float | str, BeforeValidator(_within(0.05, 1e6))]
UncertainAmount = Annotated[
    float | str, BeforeValidator(_within(0, 10_000)), BeforeValidator(_refuse_thousands)
]
