"""Read the data frames in R's files, .rds and .RData.

rdata parses a file. Its own conversion to pandas is not used, since that drops the attributes that
make numbers dates or labelled codes, and fails on other objects beside the data frames.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from abm_core.errors import InputError
from abm_core.inputs import Source
from abm_core.limits import check_memory
from abm_core.tables.sheet import Sheet, check_size, check_unpacked_size, sheets_to_read
from abm_core.tables.statistical import Variable, sheet_of_variables

_BYTES_A_STRING = 400  # as rdata holds one
_STRING_HEADER = b"\x00\x09\x00\x00"  # its type, and the start of its length
_LATIN_1, _UTF_8 = 1 << 2, 1 << 3  # flags of a string


def read_r(source: Source) -> list[Sheet]:
    """Read each data frame as a sheet, also those in named lists."""
    import rdata

    check_memory(
        3 * len(source.data) + _BYTES_A_STRING * source.data.count(_STRING_HEADER), source.name
    )
    parsed = rdata.parser.parse_data(source.data, altrep_constructor_dict=_expanders(source.name))
    frames = dict(_Object(parsed.object, parsed.extra.encoding).data_frames(""))
    if not frames:
        raise InputError(f"{source.name} holds no data frame. Make one with as.data.frame in R.")
    return [
        _read_frame(source, f"{source.name}#{key}" if key else source.name, frames[key])
        for key in sheets_to_read(source, list(frames), list(frames))
    ]


def _expanders(name: str) -> dict[bytes, Callable[[Any], Any]]:
    """Return what expands R's compact vectors, such as `1:1e9`, within the limits."""
    from rdata.parser import DEFAULT_ALTREP_MAP

    total = 0

    def limited(expand: Callable[[Any], Any]) -> Callable[[Any], Any]:
        def expand_sequence(state: Any) -> Any:
            nonlocal total
            check_size(name, length := max(int(state.value[0]), 0), 1)
            check_unpacked_size(name, total := total + 8 * length)
            return expand(state)

        return expand_sequence

    return {b"wrap_list": DEFAULT_ALTREP_MAP[b"wrap_real"]} | {
        kind: limited(expand) if kind.startswith(b"compact") else expand
        for kind, expand in DEFAULT_ALTREP_MAP.items()
    }


@dataclass(frozen=True)
class _Object:
    """An R object as rdata has parsed it, with the encoding that its file states."""

    parsed: Any
    encoding: str | None

    @property
    def kind(self) -> str:
        return self.parsed.info.type.name

    def inner(self, parsed: Any) -> "_Object":
        return _Object(parsed.referenced_object or parsed, self.encoding)

    def pairs(self) -> Iterator[tuple[str, "_Object"]]:
        """Yield the names and values of a pairlist."""
        pair = self.parsed
        while pair is not None and pair.info.type.name == "LIST":
            if pair.tag is not None:
                symbol = self.inner(pair.tag).parsed
                yield _as_name(self._string(symbol.value)), self.inner(pair.value[0])
            pair = pair.value[1]

    def attribute(self, name: str) -> "_Object | None":
        return dict(_Object(self.parsed.attributes, self.encoding).pairs()).get(name)

    def strings(self, attribute: str) -> list[bytes]:
        """Return an attribute that is text, or else nothing."""
        found = self.attribute(attribute)
        if found is None or found.kind != "STR":
            return []
        return [text or b"" for text in found.values().to_pylist()]

    def values(self) -> pa.Array:
        """Return a vector as it is stored, with text as bytes."""
        if self.kind == "STR":
            return pa.array(map(self._string, self.parsed.value), pa.binary())
        numbers = self.parsed.value
        return pa.array(
            np.ma.getdata(numbers),
            mask=np.ma.getmaskarray(numbers) | np.isnan(np.ma.getdata(numbers)),
        )

    def _string(self, string: Any) -> bytes | None:
        """Return a string in UTF-8 if its encoding is stated, and else as it is."""
        text, flags = string.value, string.info.gp
        if text and not text.isascii() and not flags & _UTF_8:
            with suppress(UnicodeError, LookupError):
                return text.decode("cp1252" if flags & _LATIN_1 else self.encoding or "").encode()
        return text

    def data_frames(self, name: str) -> Iterator[tuple[str, "_Object"]]:
        """Yield the data frames in this object, named as R reaches them."""
        if self.kind == "VEC" and b"data.frame" in self.strings("class"):
            yield name, self
            return
        members = list(self.pairs())
        if self.kind == "VEC" and not self.strings("class"):
            names = dict(enumerate(map(_as_name, self.strings("names"))))
            members = [
                (names.get(index) or str(index + 1), self.inner(own))
                for index, own in enumerate(self.parsed.value)
            ]
        for key, member in members:
            yield from member.data_frames(f"{name}${key}" if name else key)


def _as_name(text: bytes | None) -> str:
    return (text or b"").decode(errors="backslashreplace")


def _read_frame(source: Source, name: str, frame: _Object) -> Sheet:
    columns = zip(frame.strings("names"), map(frame.inner, frame.parsed.value), strict=True)
    variables = [
        Variable(title, _column_values(column), _labels(column))
        for title, column in columns
        if column.kind in ("LGL", "INT", "REAL", "STR")
    ]
    row_names = frame.attribute("row.names")
    rows = min((len(own.values) for own in variables), default=0)
    variables = [own for own in variables if len(own.values) == rows]  # without matrices
    if row_names and row_names.kind == "STR":  # untitled and first, as in write.csv
        names = row_names.values()
        if not all(text and text.isdigit() for text in names.to_pylist()):
            variables.insert(0, Variable("", names, {}))
    check_size(name, rows, len(variables))
    return sheet_of_variables(source, name, variables)


def _column_values(column: _Object) -> pa.Array:
    """Return a column as R shows it: a factor by its levels, and times as times."""
    classes, values = column.strings("class"), column.values()
    if b"factor" in classes:
        return pa.array(column.strings("levels"), pa.binary()).take(pc.subtract(values, 1))
    if b"integer64" in classes:
        numbers = column.parsed.value.view(np.int64)
        return pa.array(numbers, mask=numbers == np.iinfo(np.int64).min)
    if b"Date" in classes:
        return pc.floor(values).cast(pa.int32()).cast(pa.date32())
    if b"POSIXct" in classes:
        zone = _as_name(next(iter(column.strings("tzone")), b"")) or "UTC"
        return pc.floor(values).cast(pa.int64()).cast(pa.timestamp("s", zone))
    if declared := column.attribute("na_values"):  # missing values from SPSS, by way of haven
        is_missing = pc.is_in(values, declared.values().cast(values.type))
        values = pc.if_else(is_missing, None, values)
    if declared := column.attribute("na_range"):
        low, high = declared.values()
        is_missing = pc.and_(pc.greater_equal(values, low), pc.less_equal(values, high))
        values = pc.if_else(is_missing, None, values)
    return values


def _labels(column: _Object) -> dict[Any, str | bytes]:
    """Return the value labels that the packages haven and foreign attach."""
    labels = column.attribute("labels") or column.attribute("value.labels")
    if labels is None or labels.kind not in ("INT", "REAL", "STR") or column.strings("levels"):
        return {}
    pairs = zip(labels.values().to_pylist(), labels.strings("names"), strict=False)
    return {code: label for code, label in pairs if code is not None}
