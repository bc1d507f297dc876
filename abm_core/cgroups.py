"""The limits that Linux's control groups put on this process, in a container or a batch job.

A limit on any group above the process's own holds too. Both versions of the interface are read.
"""

import math
import os
import re
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

_ROOT = Path("/")
_NO_LIMIT = 2**60  # version 1 writes a number above this


def core_limit() -> int | None:
    """Return the cores that the quota of processor time is worth, rounded up, if there is one."""
    limits = []
    for group in _groups(_ROOT, "cpu"):
        version_1 = f"{_read(group / 'cpu.cfs_quota_us')} {_read(group / 'cpu.cfs_period_us')}"
        with suppress(ValueError, ZeroDivisionError):  # "max", or no such files
            quota, period = map(int, (_read(group / "cpu.max") or version_1).split())
            if quota > 0:
                limits.append(math.ceil(quota / period))
    return min(limits, default=None)


def memory_left() -> int | None:
    """Return the bytes that the tightest limit leaves, if there is one.

    What other processes of a group hold is taken. Cached files are not, as Linux drops them.
    """
    left = []
    for group in _groups_with_memory_limit(_ROOT):
        counts = _memory_counts(group)
        used = _number(group / "memory.current") or _number(group / "memory.usage_in_bytes") or 0
        cached = sum(
            counts.get(f"total_{kind}", counts.get(kind, 0))
            for kind in ("active_file", "inactive_file", "slab_reclaimable")
        )
        left.append(_memory_limit(group, counts) - max(used - cached, 0))
    return min(left, default=None)


@cache
def _groups_with_memory_limit(root: Path) -> list[Path]:
    groups = _groups(root, "memory")
    return [group for group in groups if _memory_limit(group, _memory_counts(group)) < _NO_LIMIT]


def _memory_limit(group: Path, counts: dict[str, int]) -> int:
    limits = (
        _number(group / "memory.max"),
        _number(group / "memory.limit_in_bytes"),
        counts.get("hierarchical_memory_limit"),  # which includes groups that are out of sight
    )
    return min((limit for limit in limits if limit is not None), default=_NO_LIMIT)


def _memory_counts(group: Path) -> dict[str, int]:
    lines = re.findall(r"^(\w+) (\d+)$", _read(group / "memory.stat"), re.MULTILINE)
    return {name: int(count) for name, count in lines}


@cache
def _groups(root: Path, controller: str) -> list[Path]:
    """Return the folders of this process's group and of those above it that are in sight."""
    memberships = re.findall(r"^\d+:([^:\n]*):(.*)$", _read(root / "proc/self/cgroup"), re.M)
    paths = {name: PurePosixPath(path) for names, path in memberships for name in names.split(",")}
    mounts = re.findall(
        r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$",
        _read(root / "proc/self/mountinfo"),
        re.MULTILINE,
    )
    groups = []
    for top, mount_point, kind, options in mounts:
        if kind == "cgroup" and controller not in options.split(","):
            continue
        path = paths.get(controller if kind == "cgroup" else "", PurePosixPath())
        is_within = path.is_relative_to(_unescape(top)) and ".." not in path.parts
        own = path.relative_to(_unescape(top)) if is_within else PurePosixPath()
        groups += [root / _unescape(mount_point).lstrip("/") / at for at in (own, *own.parents)]
    return groups


def _unescape(path: str) -> str:
    """Undo the octal escapes in which the table of mounts writes spaces and backslashes."""
    return re.sub(r"\\([0-7]{3})", lambda escape: chr(int(escape[1], 8)), path)


def _read(file: Path) -> str:
    try:
        return os.fsdecode(file.read_bytes()).strip()
    except OSError:
        return ""


def _number(file: Path) -> int | None:
    return int(text) if (text := _read(file)).isdecimal() else None
