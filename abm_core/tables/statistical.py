"""Read the files of Stata, SPSS and SAS, with their value labels."""

import io
import re
import struct
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from abm_core.encodings import choose_decoder
from abm_core.errors import InputError
from abm_core.inputs import Source
from abm_core.limits import check_memory
from abm_core.tables.archives import password_error
from abm_core.tables.sheet import Sheet, as_text, check_size, check_unpacked_size

_BYTES_A_CELL = 40  # while a file is read

# What a file also claims if its program did not know the code page.
_VAGUE_ENCODINGS = (None, "WINDOWS-1252", "ISO-8859-1", "US-ASCII")


class Variable(NamedTuple):
    """A column of a statistics program. Text whose code page is not known is given as bytes."""

    title: str | bytes
    values: pa.Array
    labels: Mapping[Any, str | bytes]


def sheet_of_variables(source: Source, name: str, variables: list[Variable]) -> Sheet:
    """Build a sheet, decoding all its text by one code page."""
    is_raw = [pa.types.is_binary(own.values.type) for own in variables]
    texts = [own.title for own in variables]
    for own in (own for own, raw in zip(variables, is_raw, strict=True) if raw):
        texts += own.values.drop_null().unique().to_pylist()
    labels = [text for own in variables for pair in own.labels.items() for text in pair]
    try:
        decode = _decoder(source, name, texts + labels)
    except InputError:  # the codes serve without the labels that cannot be read
        decode = _decoder(source, name, texts)
        variables = [own._replace(labels=_ascii_labels(own.labels)) for own in variables]

    def text_of(values: pa.Array) -> pa.Array:
        if not pa.types.is_binary(values.type):
            return values
        distinct = values.dictionary_encode()
        texts = pa.array(map(decode, distinct.dictionary.to_pylist()), pa.string())
        return texts.take(distinct.indices)

    sheet = Sheet.from_typed(name, ((decode(own.title), text_of(own.values)) for own in variables))
    by_position = {}
    for position, own in enumerate(variables):
        if own.labels:
            codes = pc.utf8_trim_whitespace(as_text(text_of(pa.array(list(own.labels)))))
            pairs = zip(codes.to_pylist(), map(decode, own.labels.values()), strict=True)
            by_position[position] = {code: label.strip() for code, label in pairs if code and label}
    return replace(sheet, labels=by_position)


def _decoder(source: Source, name: str, texts: Iterable[Any]) -> Callable[[str | bytes], str]:
    raw = b" ".join(text for text in texts if isinstance(text, bytes) and not text.isascii())
    decode = choose_decoder(raw.replace(b"\n", b" "), name, source.encoding)
    return lambda text: unicodedata.normalize(
        "NFC", text if isinstance(text, str) else decode(text)
    )


def _ascii_labels(labels: Mapping[Any, str | bytes]) -> dict[Any, str | bytes]:
    return {
        code: label
        for code, label in labels.items()
        if not any(isinstance(text, bytes) and not text.isascii() for text in (code, label))
    }


def _read_frame(source: Source, frame: Any, labels: Mapping[str, Any], is_raw: bool) -> list[Sheet]:
    """Read a DataFrame. If `is_raw`, its text is the file's bytes, read as Latin-1."""

    def restore(value: Any) -> Any:
        with suppress(UnicodeError):
            return value.encode("latin-1") if is_raw and isinstance(value, str) else value
        return value

    variables = []
    for title, column in frame.items():
        values = pa.chunked_array([pa.array(column, from_pandas=True)]).combine_chunks()
        if is_raw and (pa.types.is_string(values.type) or pa.types.is_large_string(values.type)):
            distinct = values.dictionary_encode()
            raw = [restore(text) for text in distinct.dictionary.to_pylist()]
            values = pa.array(raw, pa.binary()).take(distinct.indices)
        own = {  # without those of missing values, such as .a
            restore(code): restore(label)
            for code, label in labels.get(title, {}).items()
            if isinstance(code, str) != (column.dtype.kind in "iuf")
        }
        variables.append(Variable(restore(title), values, own))
    return [sheet_of_variables(source, source.name, variables)]


def read_stata(source: Source) -> list[Sheet]:
    """Read a .dta file. Before Stata 14, these did not state their encoding."""
    from pandas.io.stata import StataReader

    with (
        warnings.catch_warnings(record=True) as caught,
        StataReader(io.BytesIO(source.data), convert_categoricals=False) as reader,
    ):
        warnings.simplefilter("always", UnicodeWarning)  # with which pandas turns to Latin-1
        frame, label_sets = reader.read(), reader.value_labels()
        set_names = zip(frame.columns, reader._lbllist, strict=True)  # it has no public name
    check_size(source.name, *frame.shape)
    labels = {title: label_sets.get(name, {}) for title, name in set_names}
    is_unicode = re.match(rb"<stata_dta><header><release>(?!117)", source.data)
    is_raw = not is_unicode or any(own.category is UnicodeWarning for own in caught)
    return _read_frame(source, frame, labels, is_raw)


def read_spss(source: Source) -> list[Sheet]:
    """Read a .sav or .zsav file. Values that it declares to be missing become empty cells."""
    import pyreadstat

    if source.data[8:20] == b"ENCRYPTEDSAV":
        raise password_error(source.name)
    size = _size_of_zsav(source.data) if source.data.startswith(b"$FL3") else len(source.data)
    check_unpacked_size(source.name, size)
    return _read_with(pyreadstat.read_sav, source, size)


def _size_of_zsav(data: bytes) -> int:
    """Add up the unpacked sizes in the list of blocks with which a .zsav file ends."""
    entry, size = struct.Struct("<qqII" if data[64] else ">qqII"), 0
    for start in range(len(data) - entry.size, 0, -entry.size):
        _, offset, unpacked, _ = entry.unpack_from(data, start)
        if offset == 0:  # the head of the list
            return size
        if not 0 < offset < start:
            break
        size += unpacked
    raise ValueError("its end is missing")


def read_spss_portable(source: Source) -> list[Sheet]:
    """Read a .por file."""
    import pyreadstat

    frame, about = pyreadstat.read_por(io.BytesIO(source.data))
    check_size(source.name, *frame.shape)
    return _read_frame(source, frame, about.variable_value_labels, is_raw=False)


def read_sas(source: Source) -> list[Sheet]:
    """Read a .sas7bdat file. SAS keeps value labels in another file."""
    import pyreadstat

    return _read_with(pyreadstat.read_sas7bdat, source, len(source.data))


def read_sas_transport(source: Source) -> list[Sheet]:
    """Read an .xpt file of one table."""
    import pyreadstat

    if source.data.startswith(b"**COMPRESSED**"):
        raise ValueError("it is from PROC CPORT, which only SAS reads")
    if len(source.data) % 80:  # it does not state its rows, so nothing else would tell
        raise ValueError("its end is missing")
    if len(re.findall(rb"HEADER RECORD\*{7}MEMB", source.data)) > 1:
        raise ValueError("it holds several tables")
    return _read_with(pyreadstat.read_xport, source, len(source.data))


def _read_with(read: Callable[..., Any], source: Source, size: int) -> list[Sheet]:
    """Read a file of `size` unpacked bytes with a function of pyreadstat's."""
    import pyreadstat

    _, about = read(io.BytesIO(source.data), metadataonly=True, encoding="ISO-8859-1")
    widths = [max(width or 8, 1) for width in about.variable_storage_width.values()]
    rows = about.number_rows or size // max(sum(widths), 1)
    check_size(source.name, rows, len(widths))
    check_unpacked_size(source.name, rows * sum(widths))
    check_memory(_BYTES_A_CELL * rows * len(widths), source.name)
    with suppress(UnicodeError, pyreadstat.ReadstatError):  # if it is not in the encoding it states
        _, about = read(io.BytesIO(source.data), metadataonly=True)
        if about.file_encoding not in _VAGUE_ENCODINGS:
            frame, about = read(io.BytesIO(source.data))
            return _read_frame(source, frame, about.variable_value_labels, is_raw=False)
    frame, about = read(io.BytesIO(source.data), encoding="ISO-8859-1")
    return _read_frame(source, frame, about.variable_value_labels, is_raw=True)
