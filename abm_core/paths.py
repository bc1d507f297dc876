"""The values of keys that name a table: a path, which may also say how the table is to be read."""

import hashlib
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    _ConcretePath = Path
else:
    _ConcretePath = type(Path())  # before Python 3.12, `Path` itself cannot be subclassed

FILE, WHERE, ENCODING = "file", "where", "encoding"  # the keys of a table that names a file


class RowCondition(NamedTuple):
    """What the rows of a table that are read must have in one column.

    Attributes:
        key: The study key in which it was written, for messages.
        one_of: The texts of which a cell must be one, if there are any.
        none_of: The texts that it must not be.
        bounds: Numbers or dates, each with `min`, `max`, `above` or `below`.
    """

    column: str
    key: str
    one_of: tuple[str, ...] | None = None
    none_of: tuple[str, ...] = ()
    bounds: tuple[tuple[str, float | date], ...] = ()

    def __str__(self) -> str:
        words = {"min": "from", "max": "to", "above": "above", "below": "below"}
        parts = [" or ".join(text or "blank" for text in self.one_of or ())]
        parts += (f"not {text or 'blank'}" for text in self.none_of)
        parts += (f"{words[n]} {b if isinstance(b, date) else f'{b:g}'}" for n, b in self.bounds)
        return " ".join(filter(None, parts))

    def as_written(self) -> dict[str, Any]:
        """Return the condition's keys, as a study has them."""
        keys: dict[str, Any] = {} if self.one_of is None else {"one_of": self.one_of}
        return keys | ({"none_of": self.none_of} if self.none_of else {}) | dict(self.bounds)


@dataclass(frozen=True)
class StoredFrame:
    """A DataFrame as it was when it was given, in the form of a file.

    Attributes:
        key: The study key for which it was given.
    """

    key: str
    checksum: str
    data: bytes = field(repr=False, compare=False)

    @classmethod
    def of(cls, key: str, data: bytes) -> "StoredFrame":
        """Keep a file's bytes."""
        return cls(key, hashlib.sha256(data).hexdigest(), data)

    @property
    def file_name(self) -> str:
        """What its copy in an output folder is called."""
        key = re.sub(r"[^a-z0-9_.]+", "_", self.key.lower())[-80:]
        suffix = "parquet" if self.data.startswith(b"PAR1") else "csv"
        return f"dataframe-{key}-{self.checksum[:12]}.{suffix}"


def frame_name(key: str) -> str:
    """Return what messages call the DataFrame that was given for a key."""
    return "the DataFrame for " + re.sub(r"[/\\]", " ", key)


class TablePath(_ConcretePath):
    """A path with the rows to read and their code page, or a DataFrame in the place of a file.

    It prints as a path, or as `the DataFrame for KEY`, and equals only a path that is read in the
    same way. Make one with `table_path` or `frame_path`.
    """

    where: tuple[RowCondition, ...] = ()
    encoding: str | None = None
    frame: StoredFrame | None = None

    def __eq__(self, other: object) -> bool:
        return super().__eq__(other) is True and _identity(self) == _identity(other)

    def __hash__(self) -> int:
        return super().__hash__()

    def __reduce__(self) -> tuple[Any, ...]:
        return table_path, (Path(str(self)), self.where, self.encoding, self.frame)

    def __repr__(self) -> str:
        name = self.frame.file_name if self.frame else str(self)
        keys = "".join(f", {key}={value!r}" for key, value in selection_of(self).items())
        return f"TablePath({name!r}{keys})"

    def __truediv__(self, name: Any) -> Any:
        """Return a file in this folder, to be read in the same way."""
        return table_path(Path(str(self), name), self.where, self.encoding)


def _identity(path: object) -> tuple[Any, ...]:
    if not isinstance(path, TablePath):
        return (), None, None
    return tuple(own._replace(key="") for own in path.where), path.encoding, path.frame


def table_path(
    path: Path,
    where: tuple[RowCondition, ...] = (),
    encoding: str | None = None,
    frame: StoredFrame | None = None,
) -> Path:
    """Return a path that carries these. If there are none, it is a plain one."""
    if not (where or encoding or frame):
        return Path(str(path)) if isinstance(path, TablePath) else path
    made = TablePath(str(path))
    made.where, made.encoding, made.frame = where, encoding, frame
    return made


def frame_path(frame: StoredFrame) -> Path:
    """Return the path by which settings name a DataFrame."""
    return table_path(Path(frame_name(frame.key)), frame=frame)


def frame_of(path: object) -> StoredFrame | None:
    """Return the DataFrame that a path stands for, if any."""
    return path.frame if isinstance(path, TablePath) else None


def whole_file(path: Path) -> Path:
    """Return a path without its `where` and `encoding`."""
    return table_path(path, frame=frame_of(path))


def selection_of(path: object) -> dict[str, Any]:
    """Return the keys `where` and `encoding` of a path, those that are set."""
    if not isinstance(path, TablePath):
        return {}
    where = {condition.column: condition.as_written() for condition in path.where}
    return {key: value for key, value in ((WHERE, where), (ENCODING, path.encoding)) if value}


def as_written(path: Path, name_file: Callable[[Path], Any]) -> Any:
    """Return a path as a stored study has it: a name, or a table with the name as its `file`.

    Args:
        path: A key's value.
        name_file: Returns what stands for the whole file.
    """
    name, selection = name_file(whole_file(path)), selection_of(path)
    return {FILE: name, **selection} if selection else name


def names_file(table: Any) -> bool:
    """Return whether a value is a table of keys with a `file`."""
    return isinstance(table, Mapping) and isinstance(table.get(FILE), str | Path)
