"""Parameter sets that replicates take in turn, so that results carry doubt about parameters."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from abm.exploration.space import Point, is_whole_number, resolve_key
from abm_core.draws import cumulate
from abm_core.errors import InputError
from abm_core.tables.table import NOTES, plain_name, read_table

if TYPE_CHECKING:
    from abm.study import Study

WEIGHT = "weight"
_PASSED_OVER = ("loss", "sample")


def parameter_sets(study: "Study") -> list[Point]:
    """Return the sets in use. Replicate k takes number k modulo their count."""
    if study._settings.parameter_sets is None:
        return []
    return study._setups.once("parameter sets", lambda: _choose(study))


def without_parameter_sets(study: "Study", command: str) -> tuple["Study", list[str]]:
    """Return the study for a command that runs single points, and a warning if it has sets."""
    warning = f"`{command}` does not use parameter_sets. It starts from the study's own values."
    has_sets = study._settings.parameter_sets is not None
    return study.with_settings({"parameter_sets": None}), [warning] * has_sets


def _choose(study: "Study") -> list[Point]:
    written = study._settings.parameter_sets
    where = str(written) if isinstance(written, Path) else f"{study._origin}: parameter_sets"
    columns = _read(study, written) if isinstance(written, Path) else dict(written or {})
    weights = np.asarray(columns.pop(WEIGHT, ()), dtype=float)
    columns = {
        resolve_key(study, key, study.scenarios[0], where): v
        for key, v in columns.items()
        if key not in _PASSED_OVER
    }
    lengths = {len(values) for values in columns.values()}
    if len(lengths) != 1 or 0 in lengths or len(weights) not in (0, *lengths):
        raise InputError(
            f"{where} needs one or more study keys, each with the same number of values."
        )
    count = lengths.pop()
    weights = weights if len(weights) else np.ones(count)
    if weights.min() < 0 or not weights.any():
        raise InputError(f"{where}: no weight may be negative, and some must be above 0.")

    # Each set gets two replicates or more, so that its effect can be told from chance.
    replicates = study._settings.replicates
    most = replicates // 2 if replicates >= 4 else replicates
    slots = count if count <= most and len(set(weights)) == 1 else most
    rows = np.searchsorted(cumulate(weights), (np.arange(slots) + 0.5) / slots, side="right")
    return [{key: float(values[row]) for key, values in columns.items()} for row in rows]


def _read(study: "Study", file: Path) -> dict[str, tuple[float, ...]]:
    def is_title(text: str) -> bool:
        return text[:1].isalpha() and ("." in text or plain_name(text) == WEIGHT)

    table, columns = read_table(study._inputs.open(file), is_title), {}
    for title in filter(None, table.titles):
        if plain_name(title) in NOTES:
            continue
        name = title if title[:1].islower() else plain_name(title)  # no key starts with a capital
        cells = table.column(title)
        is_key = name not in (WEIGHT, *_PASSED_OVER)
        is_whole = is_key and is_whole_number(
            study, resolve_key(study, name, study.scenarios[0], str(file))
        )
        values = cells.numbers(prefer_whole=is_whole)
        cells.refuse(np.isnan(values), "Every set needs a value for every key.")
        columns[name] = tuple(values.tolist())
    return columns
