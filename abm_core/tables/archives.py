"""Unpack compressed files and zip archives, within the limit on size."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pyarrow as pa

from abm_core.errors import InputError, quote, suggest
from abm_core.inputs import Source
from abm_core.limits import check_memory
from abm_core.tables.sheet import check_unpacked_size

ZIP = rb"PK(\x03\x04|\x05\x06)"
WITHIN = "!"  # in `all.zip#2020!book.xlsx!Sheet`, since `/` and `#` would belong to the path

_Open = Callable[[io.BytesIO], Any]
_COMPRESSIONS: dict[str, tuple[bytes, _Open]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bz2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ\0", lzma.open),
    "zstd": (rb"\x28\xb5\x2f\xfd", lambda file: pa.CompressedInputStream(file, "zstd")),
}
_BLOCK, _BLOCKS_HELD = 1 << 22, 16
_MOST_LAYERS, _MOST_MEMBERS = 4, 1000

_LITTER = re.compile(r"(^|/)(__MACOSX/|\.[^./]|~\$|Thumbs\.db$|desktop\.ini$)|/$")
_READ_ME = re.compile(
    r"(^|[/_ -])(read.?me|lies.?mich|lisez.?moi|l[eé]e.?me|licen[cs]e)[^/]*$", re.I
)
_TABLE = re.compile(
    r"\.([ct]sv|tab|txt|dat|asc|(nd)?jsonl?|xls[xm]?|ods|parquet|dta|z?sav|por|sas7bdat|xpt|rds|rda"
    r"|rdata|gz|bz2|xz|zst|zip)$|(^|/)[^.]*$",
    re.IGNORECASE,
)


def password_error(name: str) -> InputError:
    """Return the error for a file that is locked."""
    return InputError(f"{name} is protected by a password. Save a copy without one.")


def workbook_kind(data: bytes) -> str | None:
    """Return `xlsx` or `ods` for a zip archive that is a workbook."""
    if not re.match(ZIP, data):
        return None
    try:
        names = set(zipfile.ZipFile(io.BytesIO(data)).namelist())
    except zipfile.BadZipFile:  # its directory is lost
        names = {data[30 : 30 + int.from_bytes(data[26:28], "little")].decode("cp437")}
    if "mimetype" in names or {"content.xml", "META-INF/manifest.xml"} <= names:
        return "ods"
    parts = ("[Content_Types].xml", "xl/workbook.xml", "docProps/app.xml", "_rels/.rels")
    return "xlsx" if names.intersection(parts) else None


def unpack(source: Source) -> list[Source]:
    """Return the files in a file that may be tables: at least one, which may be the file itself."""
    files: list[Source] = []
    waiting, size = [(source, 0)], 0
    while waiting:
        file, layers = waiting.pop(0)
        if layers > _MOST_LAYERS or len(files) + len(waiting) > _MOST_MEMBERS:
            raise InputError(f"{source.name} holds too many files. Unpack the table that is meant.")
        if re.match(ZIP, file.data) and not workbook_kind(file.data):
            inner = _unzip(file, size, "#" if file.name == source.name else WITHIN)
        elif kind := next((k for k, (p, _) in _COMPRESSIONS.items() if re.match(p, file.data)), ""):
            inner = [_decompress(file, kind, size)]
        else:
            files.append(file)
            continue
        size += sum(len(own.data) for own in inner)
        waiting += [(own, layers + 1) for own in inner]
    return files


def _decompress(source: Source, kind: str, size_so_far: int) -> Source:
    open_stream = _COMPRESSIONS[kind][1]
    blocks: list[bytes] = []
    size = 0
    try:
        with open_stream(io.BytesIO(source.data)) as file:
            while block := file.read(_BLOCK):  # mostly just counted, so too much is never held
                check_unpacked_size(source.name, size_so_far + (size := size + len(block)))
                blocks += [block] * (len(blocks) < _BLOCKS_HELD)
        if size == sum(map(len, blocks)):
            return replace(source, data=b"".join(blocks))
        check_memory(size, source.name)
        with open_stream(io.BytesIO(source.data)) as file:
            return replace(source, data=file.read(size))
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{source.name} is a damaged {kind} file ({error}).") from None


def _unzip(source: Source, size_so_far: int, separator: str) -> list[Source]:
    with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        paths = _name_members([path for path in archive.namelist() if not _LITTER.search(path)])
        names, sheet = _choose_members(source, paths)
        size = sum(archive.getinfo(paths[name]).file_size for name in names)
        check_unpacked_size(source.name, size_so_far + size)
        return [
            replace(
                source,
                name=f"{source.name}{separator}{name}",
                data=read_member(source.name, archive, paths[name]),
                sheet=sheet,
            )
            for name in names
        ]


def _name_members(paths: list[str]) -> dict[str, str]:
    """Return the paths by what a user calls them: with their folders only where those matter."""
    bare = {path: re.split(r"[/\\]", path)[-1] for path in paths}
    uses = Counter(bare.values())
    return {
        name if uses[name] == 1 else re.sub(r"[/\\]", WITHIN, path): path
        for path, name in bare.items()
    }


def _choose_members(source: Source, paths: dict[str, str]) -> tuple[list[str], str | None]:
    """Return the members that could be meant, and the sheet that is named within them."""
    if source.sheet is not None:
        for name in paths:
            if f"{source.sheet}{WITHIN}".startswith(name + WITHIN):
                return [name], source.sheet[len(name) + 1 :] or None
        hint = suggest(source.sheet, paths)
        raise InputError(f"{source.name} has no member {quote(source.sheet)}. {hint}")
    names = [name for name, path in paths.items() if not _READ_ME.search(path)]
    if not names:
        raise InputError(f"{source.name} holds no table.")
    return [name for name in names if _TABLE.search(paths[name])] or names, None


def read_member(name: str, archive: zipfile.ZipFile, path: str) -> bytes:
    """Return a member of an archive, never unpacking more than the archive says that it has."""
    member = archive.getinfo(path)
    if member.flag_bits & 1:
        raise password_error(name)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{name} is packed by an unusual method. Unpack {quote(path)} first.")
    check_memory(member.file_size, name)
    with archive.open(member) as file:
        return file.read(member.file_size + 1)  # to the end, where its checksum is compared
