"""Write a study back to a file that says no more than it has to."""

import copy
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from abm_core.bundled import DATA
from abm_core.errors import InputError
from abm_core.inputs import IN_MEMORY, Inputs
from abm_core.paths import as_written, frame_of, whole_file
from abm_core.settings import validate
from epiloom.config.study import StudySettings


def bundled_files(settings: StudySettings) -> list[Path]:
    """Return the inputs of an example or from memory. A written study gets copies of them."""
    homes = DATA.resolve(), IN_MEMORY
    files = dict.fromkeys(map(whole_file, settings.files()))
    return [file for file in files if any(map(file.is_relative_to, homes))]


def write_study(
    settings: StudySettings, inputs: Inputs, file: Path, home: Path, heading: str
) -> None:
    """Write a study file into an output folder, which has a copy of each of its DataFrames.

    Args:
        settings: The study's settings.
        inputs: Its files' contents.
        file: Where to write it.
        home: The folder in which it will end up, to which its paths are made relative.
        heading: A comment for its top.
    """
    copied, home = bundled_files(settings), home.resolve()
    for original in copied:
        (file.parent / original.name).write_bytes(inputs.open(original).data)

    def name_file(path: Path) -> str:
        if frame := frame_of(path):
            return frame.file_name
        if path in copied:
            return path.name
        is_near = any(map(path.is_relative_to, (home, *home.parents[:-1][:2])))
        return Path(os.path.relpath(path, home) if is_near else path).as_posix()

    def as_toml(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {str(key): as_toml(inner) for key, inner in value.items()}
        if isinstance(value, list | tuple):
            return [as_toml(inner) for inner in value]
        if isinstance(value, Path):
            return as_written(value, name_file)
        return "" if value is None else value.item() if hasattr(value, "item") else value

    comment = "".join(f"# {line}\n" for line in heading.splitlines())
    file.write_text(comment + tomli_w.dumps(as_toml(_without_defaults(settings))), encoding="utf-8")


def _without_defaults(settings: StudySettings) -> dict[str, Any]:
    """Drop every key in a section without which the settings come out the same."""
    values = copy.deepcopy(settings.values())

    def is_same() -> bool:
        try:
            return validate(type(settings), values, "", Path()) == settings
        except InputError:
            return False

    def prune(table: dict[str, Any]) -> None:
        for key in list(table):
            before = dict(table)
            value = table.pop(key)
            if not is_same() or (table is values and value and not isinstance(value, dict)):
                table.clear()
                table.update(before)
                if isinstance(value, dict):
                    prune(value)

    prune(values)
    return values
