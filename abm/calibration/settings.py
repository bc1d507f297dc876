"""The `[calibration]` section of a study."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from abm_core.settings import File, Settings


class CalibrationSettings(Settings):
    """What was observed. `docs/study-file.md` explains the keys."""

    observed: File | None = None
    counts: Literal["cumulative", "daily"] | None = None
    region: Annotated[
        tuple[str, ...] | None, BeforeValidator(lambda v: [v] if isinstance(v, str | int) else v)
    ] = None
    date_column: str | None = None
    count_column: str | None = None
    region_column: str | None = None
    lag_days: Annotated[int, Field(ge=0, le=365)] = 0
