"""Read a column of industries, in any classification, as divisions of NACE Rev. 2."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from abm_core.bundled import bundled
from abm_core.draws import choices, make_key
from abm_core.tables.cells import Cells, as_codes
from populations import nace
from populations.layouts import Industry


def read_divisions(cells: Cells, industry: Industry) -> np.ndarray:
    """Return each respondent's division. Those of a code that was split are dealt out."""
    table: dict[str, Any] = {**industry.crosswalk}
    table |= {code: to for code, to in _crosswalk(industry.codes).items() if code not in table}
    exact = dict(zip(as_codes(pa.array(list(table), pa.string())).to_pylist(), table, strict=True))
    spans = [
        (int(m[1]), int(m[2]), m[0]) for code in table if (m := re.fullmatch(r"(\d+)-(\d+)", code))
    ]

    def entry_for(code: str) -> str | None:
        within = (
            name for low, high, name in spans if code.isdecimal() and low <= int(code) <= high
        )
        return exact.get(code) or next(within, None)

    texts, index = cells.codes()
    entries = [entry_for(code) for code in texts.to_pylist()]
    position = {name: number for number, name in enumerate(dict.fromkeys(filter(None, entries)))}
    of_row = np.array([position.get(name or "", -1) for name in entries], np.int64)[index]
    cells.refuse(
        (of_row < 0) & ~cells.are_blank(),
        f"That is no division or code of {industry.codes}. Mend it, or add it to the layout's "
        "crosswalk or missing codes.",
    )
    divisions = np.full(len(cells), nace.NO_DIVISION, np.uint8)
    for name, number in position.items():
        shares = table[name] if isinstance(table[name], Mapping) else {table[name]: 1}
        rows = np.flatnonzero(of_row == number)
        drawn = choices(make_key("crosswalk", name), np.array([*shares.values()]), len(rows))
        divisions[rows] = np.array([*map(int, shares)])[drawn]
    return divisions


def _crosswalk(codes: str) -> Mapping[str, Any]:
    if codes == "nace rev. 2":
        return {str(division): division for division in nace.DIVISIONS}
    if codes == "nace sections":
        sizes: list[dict[int, float]] = [{} for _ in nace.SECTIONS]
        for division in nace.DIVISIONS:
            sizes[nace.SECTION_OF[division]][division] = nace.ASSUMED_SIZE[division]
        numbered = {str(number): shares for number, shares in enumerate(sizes, start=1)}
        return dict(zip(nace.SECTIONS, sizes, strict=True)) | numbered
    return bundled("crosswalks").get(codes, {})
