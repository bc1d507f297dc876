"""Open a survey's files of persons and of households, and say what was read from them."""

from dataclasses import replace

from abm_core.conditions import TableSettings
from abm_core.errors import InputError, quote
from abm_core.inputs import Source
from abm_core.tables.table import Table, plain_name, read_table
from populations.layouts import Layout, layout_names, load_layout
from populations.strata import file_name


def read_files(
    sources: list[Source], layout: Layout, name: str, given: TableSettings
) -> list[Table]:
    """Read each file under the conditions whose columns it has.

    Args:
        sources: The file of persons, and that of households if there is one.
        layout: The survey's layout.
        name: What messages call the layout.
        given: Conditions besides the layout's, and an encoding in place of its own.
    """
    keys = layout.applied_to(given.applied_to(Source("", b""), str), f"{name}: {{}}".format)
    titles = {plain_name(column.column) for column in layout.columns()}
    titles |= {plain_name(condition.column) for condition in keys.where}
    tables = [
        read_table(
            replace(source, encoding=source.encoding or keys.encoding),
            lambda title: plain_name(title) in titles,
        )
        for source in sources
    ]
    _check_columns(tables, layout, name)
    for condition in keys.where:
        having = [at for at, own in enumerate(tables) if own.find(condition.column) is not None]
        for at in having or [0]:  # the first file then says that it lacks the column
            tables[at] = tables[at].where(condition)
    return tables


def describe_files(tables: list[Table], layout: Layout) -> tuple[str, ...]:
    """Say of each file which rows and columns were read."""
    named = {plain_name(column.column) for column in layout.columns()}
    return tuple(
        f"{file_name(table.name)}: "
        + table.describe(t for t in table.titles if layout.carry_others or plain_name(t) in named)
        for table in tables
    )


def _check_columns(tables: list[Table], layout: Layout, name: str) -> None:
    """Refuse files that lack required columns, and suggest a bundled layout that fits them."""

    def lacking(layout: Layout) -> list[str]:
        needed = dict.fromkeys(column.column for column in layout.columns() if not column.optional)
        return [title for title in needed if all(table.find(title) is None for table in tables)]

    if not (absent := lacking(layout)):
        return
    hint = "Add or rename them, give the household file that has them, or write a layout."
    for other in layout_names():
        if not lacking(load_layout(other)):
            hint = f"It fits the layout {quote(other)}: choose that one."
    raise InputError(
        f"{tables[0].name}, row {tables[0].heading_row}: the layout {quote(name)} needs columns "
        f"that are not there: {', '.join(absent)}. {hint}"
    )
