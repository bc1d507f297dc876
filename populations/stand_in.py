"""The stand-in: a synthetic survey for Germany and four of its states.

Households are generated with plausible ages for partners, parents and children, and their weights
are then raked to published figures.
"""

from functools import cache
from typing import Any

import numpy as np

from abm_core.bundled import bundled
from abm_core.draws import Key, choices, make_key, uniforms
from abm_core.errors import InputError, quote, suggest
from populations import germany, nace
from populations.raking import rake
from populations.survey import SCHOOL_AGE, Survey, respondents

_SIZES = np.arange(1, 8)
_AGE_GROUPS = 18

_COUPLE, _LONE_PARENT, _FLAT_SHARE, _THREE_GENERATIONS = range(4)
_AGES = np.arange(100)
_YOUNGEST_PARENT, _OLDEST_MOTHER = 18, 45
_SHARE_OF_GIRLS = 0.487  # among children
_SHARE_OF_LONE_FATHERS = 0.15  # among lone parents


def stand_in_survey(region: str = germany.GERMANY) -> Survey:
    """Return a synthetic survey of 20,000 households, for when no real survey is at hand.

    The weights are raked to the region's published ages by sex, household sizes, employment,
    part-time work, industries and students. Who lives with whom is assumed.

    Args:
        region: Germany, Baden-Württemberg, Bavaria, Hamburg or Saarland.

    Returns:
        The survey, which is the same on every call.

    Raises:
        InputError: For any other region.

    Example:
        >>> populations.stand_in_survey("Saarland").name
        'stand-in for Saarland'
    """
    regions = bundled("germany")["regions"]
    if germany.usual_name(region) not in regions:
        raise InputError(
            f"There is no stand-in survey for the region {quote(region)}. "
            f"{suggest(region, regions)} Any other needs a survey file, or totals to which "
            "Germany's is reweighted."
        )
    return _generate(germany.usual_name(region))


@cache
def _generate(region: str) -> Survey:
    figures = bundled("germany")["regions"][region]
    key = make_key("stand-in", region)
    shares = size_shares(figures)
    sizes = _SIZES[choices(make_key(key, "size"), shares, bundled("stand_in")["households"])]
    men, women = germany.single_years(figures["men"]), germany.single_years(figures["women"])
    age, is_female = _generate_members(key, sizes, men, women)

    household = np.repeat(np.arange(len(sizes)), sizes)
    has_small_child = (np.bincount(household, age < SCHOOL_AGE) > 0)[household]
    studying = _curve("studies", age) * _small_child_factor("studying", has_small_child, age)
    is_student = uniforms(make_key(key, "student"), len(age)) < (
        studying / studying.mean() * figures["students"] / 100
    )
    work_factor = _small_child_factor(
        "mother_working", has_small_child & is_female, 2 * age + is_female
    )
    hours = _draw_work_hours(key, figures, age, is_female, is_student, work_factor)
    division = _draw_divisions(key, figures, len(age))

    margins = _margins(figures, age, is_female, is_student, hours, division)
    counts = [np.bincount(household, who) for who, _ in margins]
    counts += [(sizes == size) - share for size, share in zip(_SIZES, shares, strict=True)]
    totals = [total for _, total in margins] + [0.0] * len(_SIZES)
    equal_weights = np.full(len(sizes), (men.sum() + women.sum()) / len(age))
    weights = rake(equal_weights, np.column_stack(counts), np.array(totals))

    people = respondents(
        household=household,
        age=age,
        is_female=is_female,
        is_student=is_student,
        work_hours=hours,
        nace_division=division,
        shopping_hours=np.array(bundled("germany")["shopping_minutes"])[is_female * 1] / 60,
    )
    # Rounded, so that the last bits of a machine's linear algebra do not change who is drawn.
    return Survey(people, np.round(weights, 3), f"stand-in for {region}")


def size_shares(figures: dict[str, Any]) -> np.ndarray:
    """Return the shares of household sizes 1 to 7.

    They are those of 2011, raked to the mean size and the share of one-person households in 2017.
    """
    *exact, six_or_more = figures["sizes_2011"]
    shares = np.array([*exact, 0.75 * six_or_more, 0.25 * six_or_more]) / 100
    counts = np.column_stack([np.ones(len(_SIZES)), _SIZES == 1, _SIZES])
    totals = np.array([1, figures["living_alone"] / 100, figures["household_size"]])
    return rake(shares, counts, totals)


def _small_child_factor(name: str, applies: np.ndarray, peers: np.ndarray) -> np.ndarray:
    """Return a factor on a probability: lower where `applies`, and 1 on average among `peers`."""
    factor = np.where(applies, bundled("stand_in")["with_a_small_child"][name], 1.0)
    return factor / (np.bincount(peers, factor) / np.maximum(np.bincount(peers), 1))[peers]


def _draw_work_hours(
    key: Key,
    figures: dict[str, Any],
    age: np.ndarray,
    female: np.ndarray,
    student: np.ndarray,
    work_factor: np.ndarray,
) -> np.ndarray:
    def drawn(name: str) -> np.ndarray:
        table = bundled("stand_in")["hours"][name]
        index = choices(make_key(key, name), np.array([*table.values()]), len(age))
        return np.array([*map(float, table)])[index]

    rates = bundled("germany")["employment"]
    group = np.searchsorted(rates["from_age"], age, side="right") - 1
    rate = np.array([rates["men"], rates["women"]])[female * 1, group] / 100
    # Students work less than others of their age, who make up for it.
    students_rate = bundled("stand_in")["students"]["share_working"]
    studying = (np.bincount(age, student) / np.maximum(np.bincount(age), 1))[age]
    rate = np.where(student, students_rate, (rate - studying * students_rate) / (1 - studying))
    works = uniforms(make_key(key, "works"), len(age)) < rate * work_factor

    part_time_share = np.array(figures["part_time"])[female * 1] / 100
    part_time = student | (uniforms(make_key(key, "part time"), len(age)) < part_time_share)
    full_time = np.where(female, drawn("full_time_women"), drawn("full_time_men"))
    return works * np.where(part_time, drawn("part_time"), full_time)


def _industry_group_of_division() -> np.ndarray:
    groups = bundled("germany")["industry_groups"]
    of_section = [
        next(i for i, g in enumerate(groups) if section in g) for section in nace.SECTIONS
    ]
    return np.array(of_section)[nace.SECTION_OF]


def _draw_divisions(key: Key, figures: dict[str, Any], count: int) -> np.ndarray:
    group = _industry_group_of_division()
    within_group = nace.ASSUMED_SIZE / np.bincount(group, nace.ASSUMED_SIZE)[group]
    shares = np.array(figures["industries"])[group] * within_group
    return choices(make_key(key, "industry"), shares, count)


def _margins(
    figures: dict[str, Any],
    age: np.ndarray,
    is_female: np.ndarray,
    is_student: np.ndarray,
    hours: np.ndarray,
    division: np.ndarray,
) -> list[tuple[np.ndarray, float]]:
    """Return, for each published figure, what each person adds to it and its target total."""

    def share(who: np.ndarray, among: np.ndarray, percent: float) -> tuple[np.ndarray, float]:
        return among * (who - percent / 100), 0.0

    cell = is_female * _AGE_GROUPS + np.minimum(age // 5, _AGE_GROUPS - 1)
    works, industry = hours > 0, _industry_group_of_division()[division]
    industries = 100 * np.array(figures["industries"]) / sum(figures["industries"])
    return [
        *((cell == index, total) for index, total in enumerate(figures["men"] + figures["women"])),
        share(is_student, age >= 0, figures["students"]),
        share(works, (age >= 15) & (age < 65), figures["employed"]),
        share(hours < 35, works & ~is_female, figures["part_time"][0]),
        share(hours < 35, works & is_female, figures["part_time"][1]),
        *(share(industry == index, works, percent) for index, percent in enumerate(industries)),
    ]


def _curve(name: str, ages: np.ndarray) -> np.ndarray:
    """Interpolate one of the curves assumed in `stand_in.toml` at these ages."""
    points = bundled("stand_in")["curves"][name]
    return np.interp(ages, points["age"], points["value"])


def _generate_members(
    key: Key, sizes: np.ndarray, men: np.ndarray, women: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the age of every member, household by household, and whether each is female.

    Args:
        key: The random key.
        sizes: Each household's number of members.
        men: The region's men by single year of age, 0 to 99.
        women: The same for women.
    """
    count, width = len(sizes), int(sizes.max())
    draw = _HouseholdDraws(key, count)
    two, more = (list(bundled("stand_in")["kinds"][size].values()) for size in ("two", "more"))
    kind = np.where(sizes == 2, draw.index("two", two), draw.index("more", more))
    adults = np.select([kind == _LONE_PARENT, kind == _THREE_GENERATIONS], [1, 3], 2)
    children = np.maximum(sizes - adults, 0)

    # Every household gets a whole family: mother, father, grandmother, children from the youngest.
    gaps = [draw.years("years_between_siblings", child) for child in range(width - 1)]
    siblings = np.cumsum([draw.years("youngest_child"), *gaps], axis=0).T
    oldest = siblings[np.arange(count), np.maximum(children - 1, 0)]
    mother = np.minimum(
        oldest + draw.years("mother_at_first_birth"), siblings[:, 0] + _OLDEST_MOTHER
    )
    mother = np.maximum(mother, oldest + _YOUNGEST_PARENT)
    childless = draw.index("partner", women * _curve("woman_lives_with_partner_only", _AGES))
    woman = np.where(children > 0, mother, childless)
    man = woman + draw.years("partner_is_older")
    man = np.maximum(man, _YOUNGEST_PARENT + np.where(children > 0, oldest, 0))
    grandmother = woman + draw.years("mother_at_first_birth", 1)

    # Its kind and size then say which of them live there.
    child_number = np.arange(width) - adults[:, None]
    age = np.take_along_axis(siblings, np.maximum(child_number, 0), axis=1)
    is_female = (
        uniforms(make_key(key, "sex"), count * width).reshape(count, width) < _SHARE_OF_GIRLS
    )
    for position, (adult, female) in enumerate([(woman, True), (man, False), (grandmother, True)]):
        age[position < adults, position] = adult[position < adults]
        is_female[position < adults, position] = female
    lone_father = (kind == _LONE_PARENT) & (
        uniforms(make_key(key, "father"), count) < _SHARE_OF_LONE_FATHERS
    )
    age[lone_father, 0], is_female[lone_father, 0] = man[lone_father], False

    is_flat_share = kind == _FLAT_SHARE
    typical_age = draw.index("flat", (men + women) * _curve("shares_a_flat", _AGES))
    for position in range(width):
        mate_age = np.maximum(typical_age + draw.index(f"mate {position}", [1] * 7) - 3, 18)
        age[is_flat_share, position] = mate_age[is_flat_share]
        is_female[is_flat_share, position] = draw.index(f"mate's sex {position}", [1, 1])[
            is_flat_share
        ]

    alone = [men * _curve("man_lives_alone", _AGES), women * _curve("woman_lives_alone", _AGES)]
    single = draw.index("alone", np.concatenate(alone))[sizes == 1]
    is_female[sizes == 1, 0], age[sizes == 1, 0] = np.divmod(single, len(_AGES))

    lives_there = np.arange(width) < sizes[:, None]
    return np.minimum(age, _AGES[-1])[lives_there], is_female[lives_there]


class _HouseholdDraws:
    """Random draws with one value for each household."""

    def __init__(self, key: Key, count: int) -> None:
        self._key, self._count = key, count

    def index(self, purpose: str, weights: np.ndarray | list[int]) -> np.ndarray:
        return choices(make_key(self._key, purpose), np.asarray(weights), self._count)

    def years(self, name: str, repeat: int = 0) -> np.ndarray:
        """Draw years in proportion to an assumed curve."""
        ends = bundled("stand_in")["curves"][name]["age"]
        values = np.arange(ends[0], ends[-1] + 1)
        return values[self.index(f"{name} {repeat}", _curve(name, values))]
