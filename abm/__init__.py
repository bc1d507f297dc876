"""epiloom: epidemic policy experiments.

```python
import abm

result = abm.Study.example("hamburg").run()
result.summary()
```
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from abm_core.errors import InputError

if TYPE_CHECKING:
    from abm.model import Model
    from abm.people.person import Person
    from abm.registry import register
    from abm.results.result import Result
    from abm.rt.command import estimate_rt
    from abm.study import Study
    from aggregate.custom.settings import Compartments
    from aggregate.region import Region

__all__ = [
    "Compartments",
    "InputError",
    "Model",
    "Person",
    "Region",
    "Result",
    "Study",
    "estimate_rt",
    "register",
]

# Loaded on first use, so that `epiloom --help` does not wait for Mesa and numba.
_HOMES = {
    "Compartments": "aggregate.custom.settings",
    "Model": "abm.model",
    "Person": "abm.people.person",
    "Region": "aggregate.region",
    "Result": "abm.results.result",
    "Study": "abm.study",
    "estimate_rt": "abm.rt.command",
    "register": "abm.registry",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'abm' has no attribute {name!r}")
    import mesa  # noqa: F401 (it inspects the stack on import, which is slow if that is deep)

    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
