"""Where to keep compiled code, fonts and downloads when the usual folders are read-only."""

import os
import stat
import sys
import tempfile
from pathlib import Path


def can_write(folder: Path) -> bool:
    """Return whether a folder takes new files, having made it if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def fallback_cache(name: str) -> Path | None:
    """Return a folder among the temporary files that only this user can change, if there is one.

    Compiled code is run as it is found, so a folder that someone else made first is not used.
    """
    try:
        temporary = Path(tempfile.gettempdir())
        if sys.platform == "win32":  # where each user has their own
            folder = temporary / "epiloom-cache"
        else:
            folder = temporary / f"epiloom-cache-{os.geteuid()}"
            folder.mkdir(mode=0o700, exist_ok=True)
            own, around = folder.lstat(), temporary.stat().st_mode
            is_ours = stat.S_ISDIR(own.st_mode) and own.st_uid == os.geteuid()
            can_be_swapped = around & 0o022 and not around & stat.S_ISVTX
            if not is_ours or own.st_mode & 0o077 or can_be_swapped:
                return None
    except OSError:
        return None
    return folder / name if can_write(folder / name) else None


def give_matplotlib_a_cache() -> None:
    """Keep matplotlib from complaining of a read-only home and listing all fonts on each start."""
    if os.environ.get("MPLCONFIGDIR") or sys.platform == "win32":
        return
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 (Path.home raises if there is none)
    usual = [home / ".matplotlib"]
    if sys.platform != "darwin":
        bases = {"XDG_CONFIG_HOME": ".config", "XDG_CACHE_HOME": ".cache"}
        usual = [Path(os.environ.get(key) or home / bases[key], "matplotlib") for key in bases]
    if not all(map(_could_write, usual)) and (folder := fallback_cache("matplotlib")):
        os.environ["MPLCONFIGDIR"] = str(folder)


def _could_write(folder: Path) -> bool:
    """Judge as `can_write` does, but by permissions alone, making nothing."""
    nearest = next((path for path in (folder, *folder.parents) if os.access(path, os.F_OK)), None)
    return bool(nearest and nearest.is_absolute() and nearest.is_dir()) and os.access(
        str(nearest), os.W_OK
    )
