"""A column or row of a table, read as text, numbers or dates.

Numbers are read as people write them: `0.3`, `0,3`, `30 %`, `1,234.5`, `1.234,5`, `1 234`.
"""

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, tzinfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from abm_core.errors import InputError, quote
from abm_core.tables.dates import (
    DAY_FIRST,
    MONTH_FIRST,
    date_problem,
    in_local_time,
    possible_dates,
)

_BLANKS = {"", "na", "n/a", "nan", "null", ".", "-", "\u2013", "\u2014"}

# What spreadsheets show for a formula that failed, in their many languages: #N/A, #REF!, Err:502
NOT_AVAILABLE = r"^#(N/?[ABDV]|\p{Cyrillic}/\p{Cyrillic})$"
_FAILED_FORMULA = NOT_AVAILABLE + r"|^(#[¡¿]?\pL[\pL/0_.]+[!?]|#{3,}|(Err|Fehler): ?\d{3})$"
_FORMULA_ADVICE = "A formula has failed there. Correct it, or write the value."

_SPACES = " \xa0\u202f\u2009"
_GROUPING = f"{_SPACES}'\u2019"

# With exactly three digits after it, a point could also be separating thousands.
COULD_BE_THOUSANDS = r"^([+-]?[1-9]\d{0,2}\.\d{3})$"


@dataclass(frozen=True)
class Cells:
    """Cells of a table, usually one column, that know their place in the file for messages.

    Attributes:
        cells: Their text.
        locate: Returns the file, row and column of the cell at an index.
        file_marks: Returns the decimal marks that the rest of their file uses.
        delimiter: What separates cells in their file, if anything.
        merged: Which share their text with other cells of a workbook, if any do.
        labels: The value labels that a statistics program has given to codes, by code.
    """

    cells: pa.Array
    locate: Callable[[int], str]
    file_marks: Callable[[], set[str]] = set
    delimiter: str = ""
    merged: np.ndarray | None = None
    labels: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, text: str, where: str) -> "Cells":
        """Treat one value from somewhere else, such as a study file, as a cell."""
        return cls(pa.array([text.strip()]), lambda _: where)

    def __len__(self) -> int:
        return len(self.cells)

    def error(self, index: int, problem: str) -> InputError:
        """Return an error that names a cell's place and value."""
        text = self.cells[int(index)].as_py()
        found = f"found {quote(text)}" if text else "the cell is empty"
        if _are_failed_formulas(self.cells.slice(int(index), 1))[0]:
            problem = _FORMULA_ADVICE
        return InputError(f"{self.locate(int(index))}: {found}. {problem}")

    def refuse(self, wrong: np.ndarray, problem: str) -> None:
        """Raise an `InputError` that names the first cell for which `wrong` is true, if any is."""
        if count := np.count_nonzero(wrong):
            others = f" The same goes for {count - 1:,} more." if count > 1 else ""
            raise self.error(int(np.argmax(wrong)), problem + others)

    def refuse_repeats(self, meanings: np.ndarray, problem: str) -> None:
        """Raise an `InputError` for the first cell whose entry in `meanings` is a repeat."""
        is_repeat = np.ones(len(self), dtype=bool)
        is_repeat[np.unique(meanings, return_index=True)[1]] = False
        self.refuse(is_repeat, problem)

    def are_failed_formulas(self) -> np.ndarray:
        """Return which cells hold a spreadsheet's error, such as `#N/A` or `#REF!`."""
        return _are_failed_formulas(self.cells)

    def refuse_failed_formulas(self) -> None:
        """Raise an `InputError` for the first cell that holds a spreadsheet's error."""
        self.refuse(self.are_failed_formulas(), _FORMULA_ADVICE)

    def text(self) -> list[str]:
        """Return the cells' trimmed text. A failed formula raises an `InputError`."""
        self.refuse_failed_formulas()
        return self.cells.to_pylist()

    def take(self, indices: np.ndarray) -> "Cells":
        """Return the cells at these indices, with an empty one for -1."""
        cells = self.cells.take(pa.array(indices, mask=indices < 0)).fill_null("")
        merged = None if self.merged is None else np.append(self.merged, False)[indices]
        return replace(
            self, cells=cells, locate=lambda index: self.locate(int(indices[index])), merged=merged
        )

    def after(self, others: Sequence["Cells"], separator: str) -> "Cells":
        """Return each cell with those of other columns in front, as a week with its year."""
        joined = pc.binary_join_element_wise(*(own.cells for own in (*others, self)), separator)
        return replace(self, cells=joined, labels={})

    def allow_merged(self) -> "Cells":
        """Let a merged number count for each cell it covers, which suits levels but not counts."""
        return replace(self, merged=None)

    def codes(self) -> tuple[pa.Array, np.ndarray]:
        """Like `distinct`, but normalised: `01`, `1` and `1.0` are equal, and case is ignored."""
        texts, index = self.distinct()
        return as_codes(texts), index

    def are_one_of(self, codes: Collection[str]) -> np.ndarray:
        """Return which cells have one of these codes or labels. `""` stands for every blank."""
        if not codes:
            return np.zeros(len(self), dtype=bool)
        texts, index = self.codes()
        wanted = pa.array([code for text in codes for code in self.codes_of(text)], pa.string())
        found = np.asarray(pc.is_in(texts, as_codes(wanted)))[index]
        return found | self.are_blank() if "" in codes else found

    def codes_of(self, text: str) -> list[str]:
        """Return the codes that have a text as their label, or else the text, as a code itself.

        A label counts with or without its code in front, as in `[2] female`.
        """
        wanted = text.casefold()
        codes = [
            code
            for code, label in self.labels.items()
            if wanted in (label.casefold(), _without_code(label, code).casefold())
        ]
        if not codes or not text:
            return [text]
        known = pa.concat_arrays([pa.array(list(self.labels)), self.distinct()[0]])
        is_code = pc.is_in(as_codes(pa.array([text])), as_codes(known))[0].as_py()
        return [text] if is_code else codes

    def labelled(self) -> "Cells":
        """Return the cells with labels in place of codes, for a column of names or groups."""
        if not self.labels:
            return self
        texts, index = self.distinct()
        labels = pa.array([_without_code(label, code) for code, label in self.labels.items()])
        found = labels.take(pc.index_in(texts, pa.array(list(self.labels))))
        return replace(self, cells=pc.coalesce(found, texts).take(index), labels={})

    def meaning(self, text: str) -> np.ndarray:
        """Return which cells mean the same as a text, as a code or as a date."""
        found = self.are_one_of([text.strip()])
        if not found.any() and re.fullmatch(r"\d{4}-\d\d-\d\d", text):
            texts, index = self.distinct()
            dates = (possible_dates(own).values() for own in in_local_time(texts.to_pylist()))
            found = np.array([set(map(str, own)) == {text} for own in dates], bool)[index]
        return found

    def are_blank(self) -> np.ndarray:
        """Return which cells are empty or hold a mark such as `NA`. Not for names of regions."""
        return np.asarray(pc.is_in(pc.utf8_lower(self.cells), pa.array(sorted(_BLANKS))))

    def are_numbers(self) -> bool:
        """Return whether all cells are numbers or blank, and none is a key with a leading zero."""
        texts = replace(self, cells=self.distinct()[0])
        unread = np.isnan(read_numbers(texts.cells, ".")) & np.isnan(read_numbers(texts.cells, ","))
        is_key = np.asarray(pc.match_substring_regex(texts.cells, r"^0\d|^\d{16}"))
        return not (is_key | (unread & ~texts.are_blank())).any()

    def distinct(self) -> tuple[pa.Array, np.ndarray]:
        """Return the different texts in order of appearance, and each cell's index into them."""
        encoded = pc.dictionary_encode(self.cells)
        return encoded.dictionary, np.asarray(encoded.indices)

    def numbers(
        self,
        low: float = -math.inf,
        high: float = math.inf,
        *,
        whole: bool = False,
        prefer_whole: bool = False,
        words: Mapping[str, float] | None = None,
    ) -> np.ndarray:
        """Return the cells as floats, with NaN for those that are empty or marked as missing.

        Args:
            low: The least value allowed.
            high: The greatest value allowed.
            whole: Whether fractions are refused.
            prefer_whole: Whether to read `1.234` or `1,234` as 1234 if nothing else decides it.
            words: Lower-case words that stand for numbers.
        """
        if self.merged is not None:
            self.refuse(
                self.merged & ~self.are_blank(),
                "This cell is merged with another, so the number could be of each or of both "
                "together. Unmerge them, and give each its own.",
            )
        words = words or {}
        texts, index = self.distinct()
        point, comma = read_numbers(texts, "."), read_numbers(texts, ",")

        def allowed(values: np.ndarray, whole: bool = whole) -> np.ndarray:
            return (low <= values) & (values <= high) & ((values == np.round(values)) | (not whole))

        values = np.where(np.isnan(point), comma, point)
        ambiguous = np.abs(point - comma) > 0
        if ambiguous.any():
            plausible = {
                mark
                for mark, reading in ((".", point), (",", comma))
                if allowed(reading[ambiguous], whole or prefer_whole).all()
            }
            if prefer_whole and len(plausible) == 2:  # 41,000 is no way to write a count of 41
                plausible = {"." if point[ambiguous][0] > comma[ambiguous][0] else ","}
            written, larger = texts.filter(ambiguous), np.fmax(abs(point), abs(comma))[ambiguous]
            mark = self._choose_decimal_mark(written, point, comma, plausible)
            has_decimals = (abs(point if mark == "." else comma)[ambiguous] < larger).any()
            if has_decimals and (larger <= high).all() and not decimal_marks_used(point, comma):
                is_amount = prefer_whole or 1000 < high < math.inf
                if is_amount and pc.any(pc.ends_with(written, "0")).as_py():
                    mark = None  # as a decimal, 1.500 would hardly have its zeros
                elif prefer_whole and not self.file_marks():
                    mark = None  # a count needs a clue to have decimals
            if mark is None:
                first = np.argmax(ambiguous)
                raise self.error(
                    int(np.argmax(index == first)),
                    f"It could be {point[first]:g} or {comma[first]:g}. Write numbers without "
                    "thousands separators, and give this one a fourth decimal if it has decimals.",
                )
            values[ambiguous] = (point if mark == "." else comma)[ambiguous]

        wrong = ~allowed(values)
        unread = np.flatnonzero(np.isnan(values))
        for position, text in zip(unread, texts.take(unread).to_pylist(), strict=True):
            values[position] = words.get(text.casefold(), math.nan)
            wrong[position] = text.casefold() not in words and text.casefold() not in _BLANKS
        if wrong.any():
            self.refuse(wrong[index], f"Write {_describe_numbers(low, high, whole, words)}.")
        return values.take(index)

    def dates(self, year: int | None = None) -> list[date]:
        """Like `days`, as a list."""
        return self.days(year).tolist()

    def days(self, year: int | None = None, zone: tzinfo | None = None) -> np.ndarray:
        """Return the cells as dates. One such as `3/16/20` fixes the order of day and month.

        Args:
            year: The year of dates that are written without one.
            zone: The time zone whose dates are meant by times in UTC. Without one, 21:00 to 23:00
                UTC in every cell is taken as midnight in Europe or Africa.
        """
        texts, index = self.distinct()
        meanings = [possible_dates(text, year) for text in in_local_time(texts.to_pylist(), zone)]
        for position in (i for i, found in enumerate(meanings) if not found):
            lacks_year = possible_dates(texts[position].as_py(), 2000)
            problem = "It needs a year here. Add it." if lacks_year else date_problem([])
            raise self.error(int(np.argmax(index == position)), problem)
        orders = [o for o in (DAY_FIRST, MONTH_FIRST) if all(o in found for found in meanings)]
        if not orders:
            self.refuse(
                np.array([DAY_FIRST not in found for found in meanings])[index],
                "It puts the month first, and others the day. Write them all like 2020-03-16.",
            )
        for position, found in enumerate(meanings):
            if found[orders[0]] != found[orders[-1]]:
                problem = date_problem(sorted(found.values()))
                raise self.error(int(np.argmax(index == position)), problem)
        return np.array([found[orders[0]] for found in meanings], "datetime64[D]").take(index)

    def _choose_decimal_mark(
        self, ambiguous: pa.Array, point: np.ndarray, comma: np.ndarray, plausible: set[str]
    ) -> str | None:
        """Decide the decimal mark of cells such as `1.234`, from the strongest clue there is."""
        in_column = decimal_marks_used(point, comma)
        for marks in (in_column, set() if in_column else self.file_marks()):
            if len(marks) == 1:
                return next(iter(marks))
        only_points = not pc.any(pc.match_substring(ambiguous, ",")).as_py()
        if only_points and self.delimiter == ",":
            return "."
        if len(plausible) == 1:
            return next(iter(plausible))
        return "." if not plausible or (only_points and self.delimiter != ";") else None


def _without_code(label: str, code: str) -> str:
    """Return `female` for `[2] female`, `2. female` or `2 = female`, but keep `2 or more`."""
    code = re.escape(code)
    return re.sub(rf"^(\[{code}\]|\({code}\)|{code} ?[.:=)](?!\d))\s*(?=\S)", "", label)


def _are_failed_formulas(texts: pa.Array) -> np.ndarray:
    found = np.array(pc.or_(pc.starts_with(texts, "#"), pc.match_substring(texts, ":")))
    if found.any():  # seldom, and the pattern is slow
        suspects = texts.filter(found)
        found[found] = pc.match_substring_regex(suspects, _FAILED_FORMULA, ignore_case=True)
    return found


def as_codes(texts: pa.Array) -> pa.Array:
    """Return texts in lower case, and whole numbers without leading zeros or decimals."""
    texts = pc.replace_substring(pc.utf8_lower(texts), "\u2212", "-")
    return pc.replace_substring_regex(texts, r"^\+?(-?)0*(\d+)([.,]0+)?$", r"\1\2")


def _describe_numbers(low: float, high: float, whole: bool, words: Mapping[str, float]) -> str:
    wanted = "a whole number" if whole else "a number"
    if math.isfinite(low):
        wanted += f" from {low:g}" + (f" to {high:g}" if math.isfinite(high) else " up")
    if (low, high) == (0, 1) and not whole:
        wanted += ", a percentage such as 30 %"
    return wanted + "".join(f", or {word}" for word in list(words)[:2])


def is_filled(cells: pa.Array) -> np.ndarray:
    """Return which cells are not empty."""
    return np.asarray(pc.binary_length(cells)) > 0


def read_numbers(cells: pa.Array, decimal_mark: str) -> np.ndarray:
    """Return what each cell means under one decimal mark, or NaN where it is no number."""
    grouping = _GROUPING + ("," if decimal_mark == "." else ".")
    whole = rf"(\d+|[1-9]\d{{0,2}}([{grouping}]\d{{3}})+)"
    digits = rf"({whole}([{decimal_mark}]\d*)?|[{decimal_mark}]\d+)"
    cells = pc.replace_substring(cells, "\u2212", "-")
    scientific = rf"(\d+([{decimal_mark}]\d*)?|[{decimal_mark}]\d+)[eE][+-]?\d+"  # no grouping
    valid = pc.match_substring_regex(cells, rf"^[+-]?({digits}|{scientific})[{_SPACES}]*%?$")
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
