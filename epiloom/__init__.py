"""epiloom: epidemic policy experiments.

```python
import epiloom

result = epiloom.Study.example("hamburg").run()
result.summary()
```
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from abm_core.errors import InputError

if TYPE_CHECKING:
    from abm.person import Person
    from aggregate.custom.settings import Compartments
    from aggregate.region import Region
    from epiloom.config.study import register
    from epiloom.model import Model
    from epiloom.study import Result, Study, estimate_rt
    from populations import read_series

__all__ = [
    "Compartments",
    "InputError",
    "Model",
    "Person",
    "Region",
    "Result",
    "Study",
    "estimate_rt",
    "read_series",
    "register",
]

# Loaded on first use, so that `epiloom --help` does not wait for Mesa and numba.
_HOMES = {
    "Compartments": "aggregate.custom.settings",
    "Model": "epiloom.model",
    "Person": "abm.person",
    "Region": "aggregate.region",
    "Result": "epiloom.study",
    "Study": "epiloom.study",
    "estimate_rt": "epiloom.study",
    "read_series": "populations",
    "register": "epiloom.config.study",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'epiloom' has no attribute {name!r}")
    import mesa  # noqa: F401 (it inspects the stack on import, which is slow if that is deep)

    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
