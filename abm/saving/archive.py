"""The file: a ZIP archive of `metadata.json`, arrays in numpy's format, and the study's inputs."""

import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from abm.results.manifest import versions
from abm_core.errors import InputError
from abm_core.limits import check_memory

FORMAT = 2
_KIND = {"program": "epiloom", "kind": "model"}
_METADATA = "metadata.json"


class Archive(NamedTuple):
    """The contents of a file.

    Attributes:
        parts: Arrays by name, for each part of the model that has any.
        inputs: The files that the study names.
    """

    metadata: Mapping[str, Any]
    parts: Mapping[str, Mapping[str, np.ndarray]]
    inputs: Sequence[bytes]


def write_archive(archive: Archive, file: Path, overwrite: bool) -> None:
    """Write a file whole, or else leave what was there."""
    if os.path.lexists(file):
        if not overwrite:
            raise InputError(f"{file} already exists. Choose another name, or give overwrite=True.")
        if not _is_ours(file):
            raise InputError(f"{file} is not a saved model, so it will not be replaced.")
    names = {part: list(arrays) for part, arrays in archive.parts.items()}
    head = {"format": FORMAT, **_KIND, "versions": versions()}
    metadata = head | dict(archive.metadata) | {"arrays": names, "inputs": len(archive.inputs)}
    unfinished = file.with_name(f".epiloom-{uuid.uuid4().hex}.part")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with unfinished.open("xb") as stream:
            with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as packed:
                packed.writestr(_METADATA, json.dumps(metadata))
                arrays = (array for own in archive.parts.values() for array in own.values())
                for number, array in enumerate(arrays):
                    with packed.open(f"arrays/{number}.npy", "w", force_zip64=True) as entry:
                        np.save(entry, array, allow_pickle=False)
                for number, data in enumerate(archive.inputs):
                    packed.writestr(f"inputs/{number}", data)
            stream.flush()
            os.fsync(stream.fileno())
        unfinished.replace(file)
    except OSError as error:
        raise InputError(f"Cannot write {file}: {error.strerror}.") from None
    finally:
        if unfinished.exists():
            unfinished.unlink()


def read_archive(file: Path) -> Archive:
    """Read a file, having checked every part of it against its checksum."""
    try:
        with zipfile.ZipFile(file) as packed:
            check_memory(sum(entry.file_size for entry in packed.infolist()), str(file))
            metadata = _read_metadata(packed, file)
            if damaged := packed.testzip():
                raise zipfile.BadZipFile(damaged)
            parts, number = {}, 0
            for part, names in metadata["arrays"].items():
                entries = [f"arrays/{number + index}.npy" for index in range(len(names))]
                arrays = (np.lib.format.read_array(packed.open(entry)) for entry in entries)
                parts[part], number = dict(zip(names, arrays, strict=True)), number + len(names)
            inputs = [packed.read(f"inputs/{number}") for number in range(metadata["inputs"])]
            return Archive(metadata, parts, inputs)
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"{file} cannot be read: {error.strerror}.") from None
    except _DAMAGE:
        raise InputError(f"{file} is damaged, or is not a model that epiloom saved.") from None


_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError),
    *(KeyError, ValueError, TypeError, AttributeError, RuntimeError),
)


def _read_metadata(packed: zipfile.ZipFile, file: Path) -> dict[str, Any]:
    metadata = json.loads(packed.read(_METADATA))
    if any(metadata[key] != value for key, value in _KIND.items()):
        raise zipfile.BadZipFile
    if metadata["format"] > FORMAT:
        raise InputError(
            f"{file} is in format {metadata['format']}, from a newer epiloom. Upgrade to open or "
            "replace it."
        )
    return metadata


def _is_ours(file: Path) -> bool:
    try:
        with zipfile.ZipFile(file) as packed:
            return bool(_read_metadata(packed, file))
    except InputError:
        raise
    except _DAMAGE:
        return False
