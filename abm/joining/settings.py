"""The sections `[hybrid]` and `[imports]`. `docs/hybrid.md` explains them."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationInfo

from abm_core.settings import Names, Settings, is_word, refuse_thousands, to_path

_Amount = Annotated[float, Field(ge=0, le=1e10)]
_AMOUNT = TypeAdapter(_Amount)


class HybridSettings(Settings):
    """The regions of one model that another takes over.

    Attributes:
        places: For places of the guest, the host's place whose levers they follow too.
        infectiousness: By section, a factor on that of its commuters in the other.
        enabled: If not, the host keeps the regions and the guest is left out.
    """

    regions: Annotated[Names, Field(min_length=1)]
    places: dict[str, str] = Field(default_factory=dict)
    infectiousness: dict[str, _Amount] = Field(default_factory=dict)
    enabled: bool = True


def _daily(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, Path) or (isinstance(value, str) and Path(value).suffix[1:2].isalpha()):
        return to_path(value, info)
    if isinstance(value, str) and is_word(value):
        return value
    return _AMOUNT.validate_python(str(refuse_thousands(value, may_have_decimals=True)))


class ImportSettings(Settings):
    """Infections from outside.

    Attributes:
        daily: How many a day: a number, a table by date, or the section that supplies them.
        regions: Where, by key or by section. They are shared out by inhabitants.
    """

    daily: Annotated[float | Path | str, BeforeValidator(_daily)]
    regions: Names = ()
    factor: _Amount = 1
