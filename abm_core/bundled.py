"""Access to the parameter tables and example studies that ship with epiloom."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).parent

# A wheel carries the data inside this package; a checkout keeps it at the top.
DATA = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent / "data"


@cache
def bundled(name: str) -> dict[str, Any]:
    """Return the contents of a bundled TOML file. Callers share it, so they must not change it."""
    return tomllib.loads((DATA / f"{name}.toml").read_text(encoding="utf-8"))
