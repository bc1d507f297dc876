"""Users' files as bytes and as text, each read once."""

import hashlib
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from abm_core.encodings import decode
from abm_core.errors import InputError, quote, suggest
from abm_core.limits import MAX_FILE_BYTES
from abm_core.paths import RowCondition, TablePath, frame_of, whole_file

_Made = TypeVar("_Made")
_RECENT_KEPT = 160

IN_MEMORY = Path("/(in memory)").absolute()


@dataclass(frozen=True)
class Source:
    """The contents of a file, and how to read them.

    Attributes:
        name: What messages call it.
        sheet: The sheet of a workbook, or the member of an archive, if one was named.
        where: The conditions that the rows of its table must meet.
        encoding: Its code page, if the user has named one.
        has_own_encoding: Whether that was named for this file, and not for the whole study.
    """

    name: str
    data: bytes = field(repr=False)
    sheet: str | None = None
    where: tuple[RowCondition, ...] = ()
    encoding: str | None = None
    has_own_encoding: bool = False

    @classmethod
    def open(cls, location: str | PathLike[str]) -> "Source":
        """Read a file. `book.xlsx#Name` selects a sheet of a workbook."""
        if frame := frame_of(location):
            return cls(str(location), frame.data).selected_by(location)
        path, sheet = Path(location), None
        try:
            if "#" in path.name and not path.exists():
                name, _, sheet = path.name.rpartition("#")
                path = path.parent / name
            if path.is_dir():
                raise InputError(f"{path} is a folder. Name a file in it.")
            with path.open("rb") as file:
                too_large = path.stat().st_size > MAX_FILE_BYTES
                data = b"" if too_large else file.read()
        except FileNotFoundError:
            raise InputError(f"{path} does not exist. {_suggest_file(path)}") from None
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}.") from None
        if too_large:
            raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES:,} bytes.")
        return cls(str(path), data, sheet).selected_by(location)

    @classmethod
    def of(cls, given: Any) -> "Source":
        """Return a file's path, a DataFrame or a source as a source."""
        if isinstance(given, str | PathLike):
            return cls.open(given)
        if isinstance(given, Source):
            return given
        from abm_core.frames import as_file, is_table  # loads pandas

        if not is_table(given):
            raise InputError(f"Give the path of a file or a DataFrame, and not {quote(given)}.")
        return cls("the DataFrame", as_file(given))

    def selected_by(self, location: object) -> "Source":
        """Return the file under the `where` and the `encoding` of a key's value, if it has any."""
        if not isinstance(location, TablePath):
            return self
        return self.with_selection(location.where, location.encoding)

    def with_selection(self, where: Iterable[RowCondition], encoding: str | None) -> "Source":
        """Return the file under further conditions, and in a code page unless it has its own."""
        source = replace(self, where=(*self.where, *where))
        if encoding and not self.has_own_encoding:
            return replace(source, encoding=encoding, has_own_encoding=True)
        return source

    def refuse_rows(self, kind: str) -> None:
        """Refuse conditions on the rows of a file that is no table, but of this kind."""
        for condition in self.where:
            raise InputError(f"{condition.key}: {self.name} is {kind}, without rows. Remove it.")

    def checksum(self) -> str:
        """Return the SHA-256 of the file's bytes."""
        return hashlib.sha256(self.data).hexdigest()

    def text(self) -> str:
        """Return the file as text."""
        return decode(self.data, self.name, self.encoding)


@dataclass(frozen=True)
class PublicFile:
    """The key under which `Inputs` keeps a public data set."""

    name: str


class Cache:
    """Things that take long to make, by keys that say what they are made from."""

    def __init__(self) -> None:
        self._made: dict[Hashable, Any] = {}
        self._recent: dict[Hashable, Any] = {}

    def cached(self, key: Hashable, make: Callable[[], _Made]) -> _Made:
        """Return what `make` returned when this key was first asked for."""
        if key not in self._made:
            self._made.setdefault(key, make())
        return self._made[key]

    def cached_recently(self, key: Hashable, make: Callable[[], _Made]) -> _Made:
        """Like `cached`, but keep only the newest. For things that differ from point to point."""
        if (made := self._recent.get(key)) is None:
            made = self._recent.setdefault(key, make())
            for oldest in list(self._recent)[:-_RECENT_KEPT]:
                self._recent.pop(oldest, None)
        return made


class Inputs(Cache):
    """The files that a study has read, and what was made of them.

    Studies that differ only in settings share one, so a survey is read once however many
    parameter values are tried.

    Attributes:
        encoding: The code page of the files that name none.
    """

    def __init__(self, encoding: str | None = None) -> None:
        super().__init__()
        self.encoding = encoding
        self._stamps: dict[Path, tuple[int, int] | None] = {}
        self._held: dict[Hashable, Source] = {}

    def __deepcopy__(self, _: object) -> "Inputs":
        return self  # nothing in it ever changes, so copies of a model share it

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the files, and nothing that was made of them."""
        return vars(Inputs(self.encoding)) | {"_made": self._files(), "_held": self._held}

    def _files(self) -> dict[Hashable, Any]:
        return {key: made for key, made in list(self._made.items()) if isinstance(made, Source)}

    def open(self, location: str | PathLike[str]) -> Source:
        """Return a file's contents as they were when first asked for, with how to read them."""
        if frame_of(location):
            return Source.open(location)
        source = self._whole(location)
        if self.encoding:
            source = replace(source, encoding=self.encoding)
        return source.selected_by(location)

    def _whole(self, location: str | PathLike[str]) -> Source:
        def read() -> Source:
            source = Source.open(whole_file(Path(location)))
            self._stamps[Path(source.name)] = stamp(Path(source.name))
            return source

        return self.cached(("file", str(location)), read)

    def with_encoding(self, encoding: str | None) -> "Inputs":
        """Return these inputs or, for another code page, ones that share only the files' bytes."""
        if encoding == self.encoding:
            return self
        inputs = Inputs(encoding)
        inputs._made, inputs._held = self._files(), dict(self._held)
        inputs._stamps = dict(self._stamps)
        return inputs

    def hold(self, name: str, data: bytes, sheet: str | None = None) -> Path:
        """Keep a file that is on no disk, and return a path by which settings can name it."""
        path = IN_MEMORY / hashlib.sha256(data).hexdigest()[:12] / name
        key = ("file", str(path))
        self._held[key] = self._made[key] = Source(name.removesuffix(f"#{sheet}"), data, sheet)
        return path

    def afresh(self) -> "Inputs":
        """Return inputs that read every file again."""
        inputs = Inputs(self.encoding)
        inputs._held, inputs._made = dict(self._held), dict(self._held)
        return inputs

    def are_outdated(self) -> bool:
        """Return whether a file is no longer what was read. One that is gone does not count."""
        return any(stamp(file) not in (None, then) for file, then in list(self._stamps.items()))

    def checksum(self, location: str | PathLike[str]) -> str:
        """Return the SHA-256 of a file's contents."""
        if frame := frame_of(location):
            return frame.checksum
        return self.cached(("checksum", str(location)), lambda: self.open(location).checksum())

    def only_files(self, locations: Iterable[Path]) -> "Inputs":
        """Return inputs that hold just these files and the public ones, to send elsewhere."""
        inputs = Inputs(self.encoding)
        files = (location for location in locations if not frame_of(location))
        inputs._made = {("file", str(file)): self._whole(file) for file in files}
        inputs._made |= {key: v for key, v in self._made.items() if isinstance(key, PublicFile)}
        return inputs


def stamp(file: Path) -> tuple[int, int] | None:
    """Return a file's size and time of change, or None if it is not there."""
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def _suggest_file(path: Path) -> str:
    try:
        neighbours = sorted(other.name for other in path.parent.iterdir())
    except OSError:
        return f"Nor does the folder {quote(path.parent)}."
    hint = suggest(path.name, neighbours)
    return hint if hint.endswith("?") else "Check the path."
