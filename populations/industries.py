"""Read a column of industries, in any classification, as divisions of NACE Rev. 2."""

import re
from collections.abc import Callable, Mapping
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
    own, usual = industry.crosswalk, _crosswalk(industry.codes)
    table: dict[str, Any] = {**usual, **own}
    finders = _finder(own), _finder(usual)
    texts, index = cells.codes()
    entries = [finders[0](code) or finders[1](code) for code in texts.to_pylist()]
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


def _finder(crosswalk: Mapping[str, Any]) -> Callable[[str], str | None]:
    """Return a function that gives the entry for a code: its own, or else a range's."""
    codes = as_codes(pa.array(list(crosswalk), pa.string())).to_pylist()
    exact = dict(zip(codes, crosswalk, strict=True))
    spans = [found for name in crosswalk if (found := re.fullmatch(r"(\d+)-(\d+)", name))]

    def find(code: str) -> str | None:
        within = (s[0] for s in spans if code.isdecimal() and int(s[1]) <= int(code) <= int(s[2]))
        return exact.get(code) or next(within, None)

    return find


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
