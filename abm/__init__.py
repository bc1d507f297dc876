"""Individual people on hourly schedules, after Kaffai and Heiberger 2021.

`settings` is the study's `[people]` section, `blueprint` turns it into arrays, and `cohort` runs
`kernel` on them. `docs/people.md` describes the model.

The first release had epiloom's front door here, so this module hands on its names: `abm.Study` is
`epiloom.Study`.
"""

from typing import Any

import epiloom

__all__ = epiloom.__all__


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'abm' has no attribute {name!r}")
    return getattr(epiloom, name)


def __dir__() -> list[str]:
    return __all__
