"""Tables on disk: written a part at a time, and read back in the same way as those in memory."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from abm_core.errors import InputError
from abm_core.inputs import stamp
from epiloom.execution.manifest import FRAMES, MANIFEST, UNFINISHED, file_checksum, read_manifest

Tables = Mapping[str, pa.Table]

_ROWS_PER_GROUP = 100_000
_MAX_BYTES_IN_MEMORY = 4_000_000  # of a Parquet file that is read at once


class StoredTable:
    """A table in memory or in a Parquet file."""

    def __init__(self, source: pa.Table | Path) -> None:
        self._source: Any = source
        if isinstance(source, Path):
            self._stamp = stamp(source)
            if source.stat().st_size <= _MAX_BYTES_IN_MEMORY:  # so that it outlives its folder
                with pa.OSFile(str(source)) as file:  # Arrow can abort at exit on Python's bytes
                    self._source = file.read_buffer()

    def frame(self) -> pd.DataFrame:
        """Return the whole table."""
        if isinstance(self._source, pa.Table):
            return self._source.to_pandas()
        with self._open() as file:
            return file.read().to_pandas()

    def batches(self, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        """Yield the rows in parts of bounded size."""
        if isinstance(self._source, pa.Table):
            yield self._source.select(columns) if columns else self._source
            return
        with self._open() as file:
            for group in range(file.num_row_groups):
                yield file.read_row_group(group, columns)

    def _open(self) -> pq.ParquetFile:
        source = self._source
        if isinstance(source, Path) and stamp(source) != self._stamp:
            raise InputError(f"{source} has been replaced or removed since. Load the result again.")
        return pq.ParquetFile(source if isinstance(source, Path) else pa.BufferReader(source))


def store(parts: Iterable[Tables], folder: Path | None) -> dict[str, StoredTable]:
    """Join the parts of each table, in a Parquet file of its name or else in memory."""
    buffered: dict[str, list[pa.Table]] = {}
    rows: dict[str, int] = {}
    writers: dict[str, pq.ParquetWriter] = {}
    with ExitStack() as files:

        def write(name: str, folder: Path) -> None:
            table = pa.concat_tables(buffered.pop(name)).combine_chunks()
            if name not in writers:
                writer = pq.ParquetWriter(
                    folder / f"{name}.parquet", table.schema, compression="zstd"
                )
                writers[name] = files.enter_context(writer)
            writers[name].write_table(table)
            rows[name] = 0

        for part in parts:
            for name, table in part.items():
                buffered.setdefault(name, []).append(table)
                rows[name] = rows.get(name, 0) + len(table)
                if folder and rows[name] >= _ROWS_PER_GROUP:
                    write(name, folder)
        if folder is None:
            return {
                name: StoredTable(pa.concat_tables(tables)) for name, tables in buffered.items()
            }
        for name in list(buffered):
            write(name, folder)
    return {name: StoredTable(folder / f"{name}.parquet") for name in writers}


def as_tables(frames: Mapping[str, pd.DataFrame]) -> dict[str, pa.Table]:
    """Convert DataFrames to Arrow tables, without their indexes."""
    return {name: pa.Table.from_pandas(f, preserve_index=False) for name, f in frames.items()}


def write_json(values: Mapping[str, Any], path: Path) -> None:
    """Write a JSON file in UTF-8."""
    path.write_text(json.dumps(values, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write a CSV file that is safe to open in a spreadsheet."""
    path.write_bytes(csv_bytes(frame))


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """Return a table as CSV. Text that a spreadsheet would run as a formula gets an apostrophe."""

    def as_text(value: object) -> object:
        is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if is_formula else value

    text = frame.map(as_text).rename(columns=as_text).to_csv(index=False, lineterminator="\n")
    # Without a byte order mark, Excel misreads anything but ASCII.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def open_folder(folder: Path) -> tuple[dict[str, Any], dict[str, StoredTable]]:
    """Return the manifest and the tables of an output folder, having verified their checksums."""
    manifest = read_manifest(folder)
    if manifest is None and (folder / UNFINISHED).is_dir():
        raise InputError(
            f"The job in {folder} is not done. If it was stopped, finish it with --resume."
        )
    if manifest is None:
        raise InputError(f"{folder} holds no finished results: it has no {MANIFEST} of epiloom's.")
    tables = {}
    for name, checksum in manifest["files"].items():
        path = folder / Path(name).name
        is_copy = name in manifest.get(FRAMES, ())
        if path.suffix == ".parquet" or is_copy:
            if not path.is_file() or file_checksum(path) != checksum:
                raise InputError(
                    f"{path} is missing, or is not the file that {MANIFEST} lists. If a run was "
                    "killed, finish it with --resume; if not, run it again with --overwrite."
                )
            if not is_copy:
                tables[path.stem] = StoredTable(path)
    return manifest, tables
