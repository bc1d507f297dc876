"""Numbers as people write them: `0.3`, `0,3`, `30 %`, `1,234.5`, `1.234,5`, `1 234`."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_SPACES = " \xa0\u202f\u2009"
_GROUPING = f"{_SPACES}'\u2019"

# With exactly three digits after it, a point could also be separating thousands.
COULD_BE_THOUSANDS = r"^([+-]?[1-9]\d{0,2}\.\d{3})$"


def read_numbers(cells: pa.Array, decimal_mark: str) -> np.ndarray:
    """Return what each cell means under one decimal mark, or NaN where it is no number."""
    grouping = _GROUPING + ("," if decimal_mark == "." else ".")
    whole = rf"(\d+|[1-9]\d{{0,2}}([{grouping}]\d{{3}})+)"
    digits = rf"({whole}([{decimal_mark}]\d*)?|[{decimal_mark}]\d+)"
    cells = pc.replace_substring(cells, "\u2212", "-")
    valid = pc.match_substring_regex(cells, rf"^[+-]?{digits}([eE][+-]?\d+)?[{_SPACES}]*%?$")
    plain = pc.replace_substring_regex(pc.if_else(valid, cells, "nan"), rf"^\+|[{grouping}%]", "")
    numbers = np.array(pc.cast(pc.replace_substring(plain, ",", "."), pa.float64()))
    percent = np.asarray(pc.ends_with(cells, "%"))
    # Rounded, so that 32.3 % is the same float as 0.323.
    numbers[percent] = [float(f"{number / 100:.15g}") for number in numbers[percent]]
    numbers[np.isinf(numbers)] = np.nan
    return numbers


def decimal_marks_used(with_point: np.ndarray, with_comma: np.ndarray) -> set[str]:
    """Return the decimal marks that some cell requires, given its value under each mark."""
    no_point, no_comma = np.isnan(with_point), np.isnan(with_comma)
    needs = {".": no_comma & ~no_point, ",": no_point & ~no_comma}
    return {mark for mark, cells in needs.items() if cells.any()}


def mark_as_decimal(cells: pa.Array) -> pa.Array:
    """Append a 0 to machine-written numbers such as `1.234`, so that none is read as 1234."""
    return pc.replace_substring_regex(cells, COULD_BE_THOUSANDS, r"\10")


def write_decimal(number: float) -> str:
    """Write a number so that its decimal point cannot be read as a thousands separator."""
    text = repr(number).removesuffix(".0")
    return text + "0" if text[-4:-3] == "." and "e" not in text else text
