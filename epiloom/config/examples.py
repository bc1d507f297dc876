"""The bundled example studies."""

import shutil
import tomllib
from contextlib import suppress
from pathlib import Path

from abm_core.bundled import DATA
from abm_core.errors import InputError, quote, suggest

_FOLDER = DATA / "examples"
STUDY_FILE = "study.toml"


def list_examples() -> dict[str, str]:
    """Return each example's name, and the title of its study."""
    return {
        file.parent.name: tomllib.loads(file.read_text(encoding="utf-8"))["name"]
        for file in sorted(_FOLDER.glob(f"*/{STUDY_FILE}"))
    }


def example_file(name: str) -> Path:
    """Return the study file of an example."""
    if name.casefold() not in (names := list_examples()):
        raise InputError(f"There is no example {quote(name)}. {suggest(name, names)}")
    return _FOLDER / name.casefold() / STUDY_FILE


def find_study(name: str | Path) -> Path:
    """Return the study file that a path, a folder or an example's name stands for."""
    for file in (Path(name), Path(name) / STUDY_FILE):
        if file.is_file():
            return file
    if Path(name).is_dir() and str(name).casefold() not in list_examples():
        return study_in(Path(name))
    if Path(name).suffix or len(Path(name).parts) > 1:
        return Path(name)
    return example_file(str(name))


def study_in(folder: Path) -> Path:
    """Return a folder's study file."""
    if (folder / STUDY_FILE).exists():
        return folder / STUDY_FILE
    others = " or ".join(str(file) for file in sorted(folder.glob("*.toml"))[:4])
    advice = f"Did you mean {others}?" if others else "Name a study file or an example."
    raise InputError(f"{folder} is a folder without a {STUDY_FILE}. {advice}")


def copy_example(name: str, folder: Path) -> Path:
    """Copy an example's files into a folder, replacing nothing, and return the study file."""
    files = sorted(example_file(name).parent.iterdir())
    for file in files:
        if (folder / file.name).exists():
            raise InputError(f"{folder / file.name} already exists. Choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for file in files:
            shutil.copyfile(file, folder / file.name)
    except OSError as error:
        with suppress(OSError):  # half a copy would stand in the way of the next try
            for file in files:
                (folder / file.name).unlink(missing_ok=True)
        raise InputError(f"Cannot write into {folder}: {error.strerror}.") from None
    return folder / STUDY_FILE
