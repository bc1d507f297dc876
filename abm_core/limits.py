"""The limits on what a study may ask for. `docs/study-file.md` states them to users."""

import psutil

from abm_core import cgroups
from abm_core.errors import InputError

MAX_PEOPLE = 200_000_000
MAX_ROOM_ENTRIES = 2_000_000_000  # summed over people; rosters are indexed by 32 bits
MAX_DAYS = 36_525
MAX_REPLICATES = 1_000_000
MAX_SCENARIOS = 10_000  # of a grid
MAX_LEVELS = 100  # of a trigger
MAX_REGIONS = 100_000
MAX_TOTALS = 1_000_000  # of one table
MAX_KINDS_OF_TOTAL = 3_000
MAX_WEIGHTS = 100_000_000  # by zone and kind of household
MAX_POINTS = 1_000_000  # of one design
MAX_TABLE_ROWS = 20_000_000
MAX_TABLE_CELLS = 500_000_000
MAX_FILE_BYTES = 2_000_000_000  # of any input, after unpacking

_NOT_WORTH_ASKING = 30_000_000  # bytes


def free_memory() -> int:
    """Return the bytes that this process can still take, given its container's and its own cap."""
    free = [psutil.virtual_memory().available]
    process = psutil.Process()
    for limit, used in (("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")):  # only on some systems
        if hasattr(psutil, limit):
            cap = process.rlimit(getattr(psutil, limit))[0]
            if cap != psutil.RLIM_INFINITY:
                free.append(cap - getattr(process.memory_info(), used))
    if (left := cgroups.memory_left()) is not None:
        free.append(left)
    return max(min(free), 0)


def check_memory(needed: int, what: str = "One run") -> None:
    """Refuse a need that the free memory cannot meet."""
    if needed > _NOT_WORTH_ASKING and needed > (free := free_memory()):
        raise InputError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB "
            "are free. Make the study smaller, or use a larger machine."
        )
