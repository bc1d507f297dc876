"""The keys that say how to read a table of reported cases."""

from typing import Literal

from abm_core.settings import Settings


class CaseColumns(Settings):
    """What the reader cannot find out by itself."""

    counts: Literal["cumulative", "daily"] | None = None
    date_column: str | None = None
    count_column: str | None = None
    region_column: str | None = None
