"""The keys that say how to read a table of reported cases."""

from typing import Literal

from abm_core.settings import Settings, setting


class CaseColumns(Settings):
    """How to read a table of reported cases, where the reader cannot detect it."""

    counts: Literal["cumulative", "daily"] | None = setting(
        "Whether the table holds `cumulative` counts, or `daily` ones: the new cases since the "
        "previous report, be that a day or a week earlier. By default this is inferred from the "
        "column's title, or else from whether the counts ever fall.",
        None,
    )
    date_column: str | None = setting(
        "The title of the column of dates. By default it is found by usual titles such as `date`.",
        None,
    )
    count_column: str | None = setting(
        "The title of the column of cases. By default it is found by usual titles such as "
        "`cumulative_cases` or `new_cases`.",
        None,
    )
    region_column: str | None = setting(
        "The title of the column that says in which region the cases were. By default it is found "
        "by usual titles such as `region`.",
        None,
    )
