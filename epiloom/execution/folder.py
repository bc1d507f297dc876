"""The output folder, and the journal of finished tasks from which a job resumes.

Earlier results stay untouched until a job has written all its files into a staging folder.
"""

import json
import os
import shutil
import warnings
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

import filelock
import pyarrow as pa

from abm_core.checksums import other_versions
from abm_core.errors import InputError
from epiloom.execution.manifest import (
    MANIFEST,
    UNFINISHED,
    file_checksum,
    mark_changed_code,
    read_manifest,
)
from epiloom.execution.store import Tables, write_json

_LOCK = ".epiloom-lock"


class OutputFolder:
    """An output folder, locked for one job from `claim` to `release`.

    Attributes:
        journal: Where finished tasks are kept.
        staging: Where the final files are written, to be moved in by `publish`.
    """

    def __init__(self, path: Path, manifest: dict[str, Any]) -> None:
        mark_changed_code(manifest)
        self.path, self._manifest = path, manifest
        self._work = path / UNFINISHED
        self.journal, self.staging = self._work / "tasks", self._work / "files"
        self._lock = filelock.FileLock(path / _LOCK, timeout=0)
        self._own_files: set[str] = set()
        self._earlier_checksums: dict[str, str] = {}

    def claim(self, files: Collection[str], overwrite: bool, resume: bool) -> bool:
        """Lock the folder for a job that will write these files.

        Returns:
            False if there is nothing to do, because the job to be resumed has finished.
        """
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
            return self._prepare(files, overwrite, resume)
        except filelock.Timeout:
            raise InputError(
                f"Another job is writing into {self.path}. Wait for it, or choose another folder."
            ) from None
        except OSError as error:
            cause = "it is a file" if self.path.is_file() else error.strerror
            raise InputError(f"Cannot write into {self.path}: {cause}. Choose another.") from None

    def release(self) -> None:
        """Unlock the folder."""
        self._lock.release()

    def publish(self) -> None:
        """Move the staged files in, the manifest last, and remove the journal."""
        names = sorted(file.name for file in self.staging.iterdir())
        self._refuse_users_files(names)
        earlier = [n for n in self._earlier_checksums if n not in names and self._is_intact(n)]
        # The study that a result includes may have been run again into the same folder.
        inputs = set(map(Path, self._manifest["inputs"]))
        still_read = {
            n: self._earlier_checksums[n] for n in earlier if self.path.resolve() / n in inputs
        }
        written = {name: file_checksum(self.staging / name) for name in names}
        self._manifest["files"] = written | still_read
        write_json(self._manifest, self.staging / MANIFEST)
        for name in (*names, MANIFEST):
            with (self.staging / name).open("r+b") as file:
                os.fsync(file.fileno())
        outdated = [name for name in earlier if name not in still_read]
        self._own_files |= {*names, MANIFEST}
        self._write_job_file()
        self._move_in([*names, MANIFEST], outdated)
        shutil.rmtree(self._work)

    def _move_in(self, names: list[str], outdated: list[str]) -> None:
        """Replace the earlier files by the new ones, and undo every move if one fails."""
        backup = self._work / "earlier"
        backup.mkdir(exist_ok=True)
        moves = [
            (self.path / n, backup / n)
            for n in (*names[::-1], *outdated)
            if (self.path / n).is_file()
        ]
        moves += [(self.staging / name, self.path / name) for name in names]
        done = []
        try:
            for source, target in moves:
                source.replace(target)
                done.append((source, target))
        except BaseException:
            for source, target in reversed(done):
                target.replace(source)
            raise

    def _is_intact(self, name: str) -> bool:
        """Return whether a file is still the one that the earlier manifest lists."""
        file = self.path / name
        return file.is_file() and file_checksum(file) == self._earlier_checksums[name]

    def _prepare(self, files: Collection[str], overwrite: bool, resume: bool) -> bool:
        """Check what the locked folder holds, and set up the journal. Returns as `claim` does."""
        earlier, unfinished = read_manifest(self.path), self._read_job_file()
        fingerprint, kind = self._manifest["fingerprint"], self._manifest["kind"]
        self._earlier_checksums = {
            Path(n).name: checksum for n, checksum in (earlier["files"] if earlier else {}).items()
        }
        listed = [*self._earlier_checksums, MANIFEST] if earlier else []
        self._own_files = {Path(name).name for name in (*listed, *unfinished.get("files", ()))}
        self._refuse_users_files([*files, MANIFEST])
        if earlier and earlier["kind"] != kind:
            raise InputError(
                f"{self.path} holds results of `epiloom {earlier['kind']}`. Choose another folder."
            )
        if not (resume and unfinished.get("fingerprint") == fingerprint):
            if resume and earlier and earlier["fingerprint"] == fingerprint and not unfinished:
                if all((self.path / name).is_file() for name in self._earlier_checksums):
                    return False
                overwrite = True  # some files are missing, so write the same results again
            has_work = bool(unfinished) and any(self.journal.glob("*"))
            if not overwrite and (has_work or earlier):
                code = (unfinished if has_work else earlier or {}).get("code")
                reason = _why_refused(has_work, resume, code != self._manifest["code"])
                raise InputError(f"{self.path} {reason}")
            shutil.rmtree(self.journal, ignore_errors=True)
        elif others := other_versions(unfinished.get("versions", {})):
            warnings.warn(
                f"The job in {self.path} was started with {others}, so its tables can differ from "
                "those of a job that is done in one go.",
                RuntimeWarning,
                stacklevel=2,
            )
        shutil.rmtree(self.staging, ignore_errors=True)
        self.journal.mkdir(parents=True, exist_ok=True)
        self.staging.mkdir()
        self._write_job_file()
        return True

    def _refuse_users_files(self, names: Collection[str]) -> None:
        for name in names:
            if name not in self._own_files and os.path.lexists(self.path / name):
                raise InputError(
                    f"{self.path / name} is not a result that epiloom wrote, so it will not be "
                    "replaced. Move it, or choose another folder."
                )

    def _read_job_file(self) -> dict[str, Any]:
        """Return which job is unfinished here, and which files in the folder are epiloom's."""
        try:
            return dict(json.loads((self._work / "job.json").read_bytes()))
        except (FileNotFoundError, ValueError, TypeError):
            return {}

    def _write_job_file(self) -> None:
        job = {key: self._manifest[key] for key in ("fingerprint", "code", "versions")}
        job["files"] = sorted(self._own_files)
        (self._work / "job.part").write_text(json.dumps(job), encoding="utf-8")
        (self._work / "job.part").replace(self._work / "job.json")


def _why_refused(unfinished: bool, resume: bool, is_other_code: bool) -> str:
    """Return the rest of a sentence that starts with the folder's path."""
    if not unfinished:
        whose = " from other code" if resume and is_other_code else ""
        return (
            f"already holds results{whose}. Choose another folder, or replace them with "
            "--overwrite."
        )
    if resume:
        cause = (
            "that other code began: another version of epiloom, of its data or of your own model"
            if is_other_code
            else "with other settings, inputs or another version of epiloom"
        )
        return (
            f"holds an unfinished job {cause}. Resume it as it was started, or start afresh with "
            "--overwrite."
        )
    return "holds an unfinished job. Go on with --resume, or start afresh with --overwrite."


_COMPRESSED = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)


class Journal:
    """The tables of finished tasks, in a zip file for each task."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def has(self, name: str) -> bool:
        """Return whether a task is stored and undamaged. A crash can leave half a file."""
        try:
            with zipfile.ZipFile(self._folder / name) as archive:
                return archive.testzip() is None
        except (OSError, EOFError, zipfile.BadZipFile):
            return False

    def add(self, name: str, tables: Tables) -> None:
        """Store a task's tables."""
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
