"""Industries: the divisions and sections of NACE Rev. 2."""

from collections.abc import Mapping

import numpy as np

from abm_core.bundled import bundled

_TABLE = bundled("nace")

NO_DIVISION = 0  # not working, or working in an unknown industry
CODES = 100  # arrays indexed by division have this length
DIVISIONS = tuple(map(int, _TABLE["divisions"]))
SECTIONS = tuple(_TABLE["sections"])


def _by_division() -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    section_of = np.zeros(CODES, np.uint8)
    short_time, size, home_office = np.zeros(CODES), np.zeros(CODES), np.zeros((2, CODES))
    for index, section in enumerate(_TABLE["sections"].values()):
        divisions = slice(section["first"], section["last"] + 1)
        section_of[divisions] = index
        short_time[divisions] = section["short_time"] / 100
    for code, division in _TABLE["divisions"].items():
        size[int(code)] = division["size"]
        home_office[:, int(code)] = np.array(division["home_office"]) / 100
    return section_of, short_time, size, home_office


# By division: the index of its section, the share of hours cut by short-time work, its assumed
# relative size, and its share working from home, in two rows: normally and at most.
SECTION_OF, SHORT_TIME, ASSUMED_SIZE, HOME_OFFICE = _by_division()


def work_from_home(own: Mapping[str, tuple[float, float]]) -> np.ndarray:
    """Return `HOME_OFFICE` with other shares for `all`, then for sections, then for divisions."""
    shares = HOME_OFFICE.copy()
    for code in sorted(own, key=lambda code: (code != "all", code.isdecimal())):
        chosen = np.arange(CODES) == int(code) if code.isdecimal() else np.full(CODES, True)
        if code in SECTIONS:
            chosen = SECTIONS.index(code) == SECTION_OF
        shares[:, chosen] = np.array(own[code])[:, None]
    return shares
