"""The tables of finished tasks, kept until their job is done so that it can be resumed."""

import zipfile
from pathlib import Path

import pyarrow as pa

from abm.results.store import Tables

_COMPRESSED = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)


class Journal:
    """Finished tasks by name: a file each."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def has(self, name: str) -> bool:
        """Return whether a task is there and whole. A crash can leave one that is not."""
        try:
            with zipfile.ZipFile(self._folder / name) as archive:
                return archive.testzip() is None
        except (OSError, EOFError, zipfile.BadZipFile):
            return False

    def add(self, name: str, tables: Tables) -> None:
        """Keep a task's tables."""
        unfinished = self._folder / f"{name}.part"
        with zipfile.ZipFile(unfinished, "w") as archive:
            for title, table in tables.items():
                sink = pa.BufferOutputStream()
                with pa.ipc.new_stream(sink, table.schema, options=_COMPRESSED) as writer:
                    writer.write_table(table)
                archive.writestr(title, sink.getvalue().to_pybytes())
        unfinished.replace(self._folder / name)

    def read(self, name: str) -> Tables:
        """Return a task's tables."""
        with zipfile.ZipFile(self._folder / name) as archive:
            return {
                title: pa.ipc.open_stream(archive.read(title)).read_all()
                for title in archive.namelist()
            }
