"""Generate households in which partners, parents and children have believable ages."""

import numpy as np

from abm_core.bundled import bundled
from abm_core.draws import Key, choices, make_key, uniforms

_COUPLE, _LONE_PARENT, _FLAT_SHARE, _THREE_GENERATIONS = range(4)
_AGES = np.arange(100)
_YOUNGEST_PARENT, _OLDEST_MOTHER = 18, 45


def curve(name: str, ages: np.ndarray) -> np.ndarray:
    """Return the values of one of the assumed curves at these ages."""
    points = bundled("stand_in")["curves"][name]
    return np.interp(ages, points["age"], points["value"])


def generate_members(
    key: Key, sizes: np.ndarray, men: np.ndarray, women: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the age of every member, household by household, and whether each is female.

    Args:
        key: The key of all draws.
        sizes: Each household's number of members.
        men: The region's men by single year of age, 0 to 99.
        women: The same for women.
    """
    count, width = len(sizes), int(sizes.max())
    draw = _Draws(key, count)
    two, more = (list(bundled("stand_in")["kinds"][size].values()) for size in ("two", "more"))
    kind = np.where(sizes == 2, draw.index("two", two), draw.index("more", more))
    adults = np.select([kind == _LONE_PARENT, kind == _THREE_GENERATIONS], [1, 3], 2)
    children = np.maximum(sizes - adults, 0)

    # Every household gets a whole family: mother, father, grandmother, children from the youngest.
    gaps = [draw.along("years_between_siblings", child) for child in range(width - 1)]
    siblings = np.cumsum([draw.along("youngest_child"), *gaps], axis=0).T
    oldest = siblings[np.arange(count), np.maximum(children - 1, 0)]
    mother = np.minimum(
        oldest + draw.along("mother_at_first_birth"), siblings[:, 0] + _OLDEST_MOTHER
    )
    mother = np.maximum(mother, oldest + _YOUNGEST_PARENT)
    childless = draw.index("partner", women * curve("woman_lives_with_partner_only", _AGES))
    woman = np.where(children > 0, mother, childless)
    man = woman + draw.along("partner_is_older")
    man = np.maximum(man, _YOUNGEST_PARENT + np.where(children > 0, oldest, 0))
    grandmother = woman + draw.along("mother_at_first_birth", 1)

    # Its kind and size then say which of them live there.
    seat = np.arange(width) - adults[:, None]
    age = np.take_along_axis(siblings, np.maximum(seat, 0), axis=1)
    is_female = uniforms(make_key(key, "sex"), count * width).reshape(count, width) < 0.487
    for position, (adult, female) in enumerate([(woman, True), (man, False), (grandmother, True)]):
        age[position < adults, position] = adult[position < adults]
        is_female[position < adults, position] = female
    lone_father = (kind == _LONE_PARENT) & (uniforms(make_key(key, "father"), count) < 0.15)
    age[lone_father, 0], is_female[lone_father, 0] = man[lone_father], False

    flat = kind == _FLAT_SHARE
    around = draw.index("flat", (men + women) * curve("shares_a_flat", _AGES))
    for position in range(width):
        age[flat, position] = np.maximum(around + draw.index(f"mate {position}", [1] * 7) - 3, 18)[
            flat
        ]
        is_female[flat, position] = draw.index(f"mate's sex {position}", [1, 1])[flat]

    alone = [men * curve("man_lives_alone", _AGES), women * curve("woman_lives_alone", _AGES)]
    single = draw.index("alone", np.concatenate(alone))[sizes == 1]
    is_female[sizes == 1, 0], age[sizes == 1, 0] = np.divmod(single, len(_AGES))

    lives_there = np.arange(width) < sizes[:, None]
    return np.minimum(age, _AGES[-1])[lives_there], is_female[lives_there]


class _Draws:
    """One draw for each household."""

    def __init__(self, key: Key, count: int) -> None:
        self._key, self._count = key, count

    def index(self, purpose: str, weights: np.ndarray | list[int]) -> np.ndarray:
        return choices(make_key(self._key, purpose), np.asarray(weights), self._count)

    def along(self, name: str, repeat: int = 0) -> np.ndarray:
        """Draw years in proportion to an assumed curve."""
        ends = bundled("stand_in")["curves"][name]["age"]
        years = np.arange(ends[0], ends[-1] + 1)
        return years[self.index(f"{name} {repeat}", curve(name, years))]
