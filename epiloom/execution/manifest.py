"""`manifest.json`: what is in an output folder, and everything that went into it."""

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from abm_core import public
from abm_core.checksums import current_checksum, loaded_checksum, model_checksums, versions
from abm_core.draws import Seeds
from abm_core.errors import InputError
from abm_core.paths import StoredFrame, as_written, frame_of
from abm_core.settings import files_in
from epiloom.simulation.study import PreparedStudy

FORMAT = 1
MANIFEST = "manifest.json"
REPORT = "report.html"
FRAMES = "dataframes"  # the entry that has the key of each copy of a DataFrame
UNFINISHED = ".epiloom-unfinished"  # the folder within an output folder in which a job works


def make_manifest(study: PreparedStudy, kind: str, **details: Any) -> dict[str, Any]:
    """Return the manifest of a command on a study, with its seeds. See `manifest_of`."""
    settings = study.settings
    inputs = {input_name(file): study.inputs.checksum(file) for file in sorted(settings.files())}
    inputs |= {name: public.checksum(name) for name in settings.public_files()}
    seeds = {name: f"{key:016x}" for name, key in Seeds.of_study(settings.seed).items()}
    models = model_checksums(settings.sections)
    manifest = manifest_of(kind, settings.values(), inputs, models, **details)
    return manifest | {"seeds": {"study": settings.seed} | seeds}


def input_name(file: Path) -> str:
    """Return what a manifest calls an input: its path, or the name of a DataFrame's copy."""
    return frame.file_name if (frame := frame_of(file)) else str(file)


def frames_among(files: Iterable[Path]) -> dict[str, StoredFrame]:
    """Return the DataFrames among some inputs, by the names of their copies."""
    return {frame.file_name: frame for file in files if (frame := frame_of(file))}


def manifest_of(
    kind: str,
    settings: dict[str, Any],
    inputs: dict[str, str],
    own_models: Mapping[str, str] | None = None,
    **details: Any,
) -> dict[str, Any]:
    """Return a manifest. Two with the same `fingerprint` stand for the same tables.

    Args:
        kind: The command's name.
        settings: Every key with its value.
        inputs: The checksums of the input files, by `input_name`. The fingerprint ignores those.
        own_models: The checksums of user-defined models, by section.
        details: Further entries, which count towards the fingerprint.
    """
    code = {"epiloom": loaded_checksum(), "models": dict(own_models or {})}

    def as_json(value: Any, name_file: Callable[[Path], str]) -> str:
        return json.dumps(
            value, default=lambda v: as_written(v, name_file) if isinstance(v, Path) else str(v)
        )

    identity = as_json(
        [kind, settings, details, versions()["epiloom"], code],
        lambda file: inputs.get(input_name(file), str(file)),
    )
    frames = {name: frame.key for name, frame in frames_among(files_in(settings)).items()}
    return {
        "format": FORMAT,
        "program": "epiloom",
        "kind": kind,
        "fingerprint": hashlib.sha256(identity.encode()).hexdigest(),
        "study": json.loads(as_json(settings, input_name)),
        "seeds": {},
        "inputs": inputs,
        **({FRAMES: frames} if frames else {}),
        "versions": versions(),
        "code": code,
        **details,
    }


def mark_changed_code(manifest: dict[str, Any]) -> None:
    """Change a manifest's fingerprint if epiloom's files have changed since they were loaded.

    The check takes as long as a small run, so it is done only for a job that is to be stored.
    """
    if (checksum := current_checksum()) != manifest["code"]["epiloom"]:
        manifest["code"]["epiloom"] = checksum
        marked = manifest["fingerprint"] + checksum
        manifest["fingerprint"] = hashlib.sha256(marked.encode()).hexdigest()


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """Return the manifest in a folder, or None if it has none that epiloom wrote."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
    except (OSError, ValueError):
        return None
    if not isinstance(manifest, dict) or manifest.get("program") != "epiloom":
        return None
    if isinstance(manifest.get("format"), int) and manifest["format"] > FORMAT:
        raise InputError(
            f"{folder} holds results in format {manifest['format']}, from a newer epiloom. "
            "Upgrade to open or replace them."
        )
    expected = {"format": int, "kind": str, "fingerprint": str, "study": dict, "files": dict}
    for key, kind in expected.items():
        if not isinstance(manifest.get(key), kind):
            raise InputError(f"{folder / MANIFEST} is damaged: it lacks its `{key}`.")
    return manifest


def file_checksum(path: Path) -> str:
    """Return the SHA-256 of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
