"""A study as JSON with its files beside it, so that it opens on any machine."""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from abm.studies.settings import read_settings
from abm.study import Study
from abm_core.inputs import Inputs

_FILE = "$file"


def pack_study(study: Study, inputs: Inputs) -> tuple[dict[str, Any], list[bytes]]:
    """Return all keys, with numbers in place of files, and those files' contents."""
    sources = {file: inputs.open(file) for file in study._settings.files()}
    numbers = {file: number for number, file in enumerate(sources)}

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {str(key): plain(inner) for key, inner in value.items()}
        if isinstance(value, list | tuple):
            return [plain(inner) for inner in value]
        if isinstance(value, Path):
            return {_FILE: [numbers[value], value.name, sources[value].sheet]}
        if isinstance(value, date):
            return value.isoformat()
        return value.item() if hasattr(value, "item") else value

    return plain(study._settings.values()), [source.data for source in sources.values()]


def unpack_study(values: Mapping[str, Any], contents: Sequence[bytes], origin: str) -> Study:
    """Return the study that `pack_study` was given."""
    inputs = Inputs()

    def with_files(value: Any) -> Any:
        if isinstance(value, list):
            return [with_files(inner) for inner in value]
        if not isinstance(value, Mapping):
            return value
        if isinstance(value.get(_FILE), list):
            number, name, sheet = value[_FILE]
            return inputs.hold(name, contents[number], sheet)
        return {key: with_files(inner) for key, inner in value.items()}

    return Study(read_settings(with_files(values), origin, Path()), inputs, origin)
