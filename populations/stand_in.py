"""A generated survey for Germany and four of its states, fitted to their published figures."""

from functools import cache
from typing import Any

import numpy as np

from abm_core.bundled import bundled
from abm_core.draws import Key, choices, make_key, uniforms
from abm_core.errors import InputError, quote, suggest
from populations import germany, nace
from populations.families import curve, generate_members
from populations.raking import balance
from populations.survey import SCHOOL_AGE, Survey, respondents

_SIZES = np.arange(1, 8)
_AGE_GROUPS = 18


def stand_in_survey(region: str = germany.GERMANY) -> Survey:
    """Return made-up households for when no real survey is at hand.

    Their weighted ages by sex, household sizes, employment, part-time work, industries and
    students meet the region's published figures. Who lives with whom is assumed.

    Args:
        region: Germany, Baden-Württemberg, Bavaria, Hamburg or Saarland.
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
    age, is_female = generate_members(key, sizes, men, women)

    household = np.repeat(np.arange(len(sizes)), sizes)
    has_small_child = (np.bincount(household, age < SCHOOL_AGE) > 0)[household]
    studying = curve("studies", age) * _against_peers("studying", has_small_child, age)
    is_student = uniforms(make_key(key, "student"), len(age)) < (
        studying / studying.mean() * figures["students"] / 100
    )
    inclined = _against_peers("mother_working", has_small_child & is_female, 2 * age + is_female)
    hours = _work_hours(key, figures, age, is_female, is_student, inclined)
    division = _divisions(key, figures, len(age))

    targets = _targets(figures, age, is_female, is_student, hours, division)
    counts = [np.bincount(household, who) for who, _ in targets]
    counts += [(sizes == size) - share for size, share in zip(_SIZES, shares, strict=True)]
    totals = [total for _, total in targets] + [0.0] * len(_SIZES)
    even = np.full(len(sizes), (men.sum() + women.sum()) / len(age))
    weights = balance(even, np.column_stack(counts), np.array(totals))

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
    """Return the shares of sizes 1 to 7: those of 2011, bent to 2017's mean and share alone."""
    *exact, six_or_more = figures["sizes_2011"]
    shares = np.array([*exact, 0.75 * six_or_more, 0.25 * six_or_more]) / 100
    counts = np.column_stack([np.ones(len(_SIZES)), _SIZES == 1, _SIZES])
    totals = np.array([1, figures["living_alone"] / 100, figures["household_size"]])
    return balance(shares, counts, totals)


def _against_peers(name: str, applies: np.ndarray, peers: np.ndarray) -> np.ndarray:
    """Return a factor that is lower for some people, and 1 on average among each one's peers."""
    factor = np.where(applies, bundled("stand_in")["with_a_small_child"][name], 1.0)
    return factor / (np.bincount(peers, factor) / np.maximum(np.bincount(peers), 1))[peers]


def _work_hours(
    key: Key,
    figures: dict[str, Any],
    age: np.ndarray,
    female: np.ndarray,
    student: np.ndarray,
    inclined: np.ndarray,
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
    works = uniforms(make_key(key, "works"), len(age)) < rate * inclined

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


def _divisions(key: Key, figures: dict[str, Any], count: int) -> np.ndarray:
    group = _industry_group_of_division()
    within_group = nace.ASSUMED_SIZE / np.bincount(group, nace.ASSUMED_SIZE)[group]
    shares = np.array(figures["industries"])[group] * within_group
    return choices(make_key(key, "industry"), shares, count)


def _targets(
    figures: dict[str, Any],
    age: np.ndarray,
    is_female: np.ndarray,
    is_student: np.ndarray,
    hours: np.ndarray,
    division: np.ndarray,
) -> list[tuple[np.ndarray, float]]:
    """Return what each person adds to a published figure, with the total that it must come to."""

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
