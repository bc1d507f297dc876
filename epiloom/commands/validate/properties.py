"""The properties that `epiloom validate` reports: their names, and their values from the counts."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from epiloom.commands.validate.measuring import LARGEST_HOUSEHOLD, OLDEST, Sums
from populations.ages import group_of_age
from populations.contact_survey import SETTINGS

DECADES = tuple(range(0, 80, 10))
BY_SIZE = {f"household_attack_rate_{size}": size for size in range(2, LARGEST_HOUSEHOLD + 1)}

_ADDED_BEFORE_LOGS = 0.05  # hours, as some cells of a survey are empty
_IN_DECADE = group_of_age(DECADES)[: OLDEST + 1] == np.arange(len(DECADES))[:, None]


class Wording(NamedTuple):
    """How a property is shown: its title, and `%`, `days` or nothing after its value."""

    title: str
    unit: str = ""


WORDING = {
    "r0": Wording("Reproduction number early on"),
    "doubling_time": Wording("Doubling time", "days"),
    "household_attack_rate": Wording("Household attack rate", "%"),
    **{
        name: Wording(f"In households of {size}" + " or more" * (size == LARGEST_HOUSEHOLD), "%")
        for name, size in BY_SIZE.items()
    },
    "generation_interval": Wording("Generation interval, mean", "days"),
    "serial_interval": Wording("Serial interval, mean", "days"),
    "incubation_period": Wording("Incubation period, median", "days"),
    "presymptomatic_share": Wording("Transmission before symptoms", "%"),
    "dispersion_k": Wording("Dispersion k of offspring"),
    "asymptomatic_offspring_ratio": Wording("Offspring without symptoms, over those with"),
    "infection_fatality_ratio": Wording("Deaths of infections", "%"),
    "contact_time_home": Wording("Contact time at home", "%"),
    "contact_time_work": Wording("Contact time at work", "%"),
    "contact_time_school": Wording("Contact time at school", "%"),
    "contact_time_elsewhere": Wording("Contact time elsewhere", "%"),
    "contact_correlation": Wording("Correlation with the survey's matrix"),
    "contact_correlation_of_logs": Wording("Correlation of their logarithms"),
    "pupils_contacts_same_age": Wording("Pupils' school contacts within a year of their age", "%"),
    "old_contacts_under_60": Wording("Contact time of those 70 or over with under-60s", "%"),
    "people_met": Wording("Different people met in a day"),
    "weekend_ratio": Wording("People met at the weekend, over a weekday"),
}


def of_outbreaks(sums: Sums) -> dict[str, float]:
    """Return the properties of transmission, from the sums of `count_early_infections`."""
    mean = sums["offspring"] / sums["early"]
    excess = sums["offspring_squared"] / sums["early"] - mean**2 - mean
    growth = np.log(sums["a_week_later"] / sums["infections"]) / 7
    by_size = sums["housemates_infected"] / sums["housemates"]
    of_symptomatic = sums["offspring_of_symptomatic"]
    without_symptoms = (sums["offspring"] - of_symptomatic) / (
        sums["early"] - sums["with_symptoms"]
    )
    return {
        "r0": mean,
        "doubling_time": np.log(2) / growth if growth > 0 and mean > 1 else np.nan,
        "household_attack_rate": sums["housemates_infected"].sum() / sums["housemates"].sum(),
        **{name: by_size[size] for name, size in BY_SIZE.items()},
        "generation_interval": sums["generation_days"] / sums["offspring"],
        "serial_interval": sums["serial_days"] / sums["serial_pairs"],
        "incubation_period": sums["weighted_median_incubation"] / sums["with_symptoms"],
        "presymptomatic_share": sums["before_onset"] / of_symptomatic,
        "dispersion_k": mean**2 / excess if excess > 0 else np.nan,
        "asymptomatic_offspring_ratio": without_symptoms * sums["with_symptoms"] / of_symptomatic,
    }


def of_weeks(sums: Sums, survey: np.ndarray | None) -> dict[str, float]:
    """Return the other properties, from the sums of `count_deaths` and `count_contacts`.

    `survey` has a contact survey's hours a day by setting and decades.
    """
    hours, weekday, weekend = (
        sums["contact_time"],
        sums["met_on_a_weekday"],
        sums["met_at_the_weekend"],
    )
    shares = hours.sum(axis=(1, 2)) / hours.sum()
    at_school, of_the_old = (
        hours[SETTINGS.index("school"), 6:18, :20],
        hours[:, 70:].sum(axis=(0, 1)),
    )
    is_same_age = np.abs(np.subtract.outer(range(6, 18), range(20))) <= 1
    plain = logs = np.nan
    if survey is not None:
        cells = np.array([by_decades(sums).sum(axis=0), reciprocal(survey, sums).sum(axis=0)])
        cells = cells[:, np.isfinite(cells).all(axis=0)]
        plain, logs = (
            np.corrcoef(own)[0, 1] for own in (cells, np.log(cells + _ADDED_BEFORE_LOGS))
        )
    return {
        "infection_fatality_ratio": sums["dead"] / sums["all_infected"],
        **{f"contact_time_{name}": share for name, share in zip(SETTINGS, shares, strict=True)},
        "contact_correlation": plain,
        "contact_correlation_of_logs": logs,
        "pupils_contacts_same_age": at_school[is_same_age].sum() / at_school.sum(),
        "old_contacts_under_60": of_the_old[:60].sum() / of_the_old.sum(),
        "people_met": (5 * weekday + 2 * weekend) / 7 / sums["people"].sum(),
        "weekend_ratio": weekend / weekday,
    }


def by_decades(sums: Sums) -> np.ndarray:
    """Return one person's hours of contact a day, by setting, decade of age and the other's."""
    return _IN_DECADE @ sums["contact_time"] @ _IN_DECADE.T / (_IN_DECADE @ sums["people"])[:, None]


def reciprocal(matrices: np.ndarray, sums: Sums) -> np.ndarray:
    """Return a survey's matrices with both sides of each contact averaged, at the model's ages."""
    people = (_IN_DECADE @ sums["people"])[:, None]
    totals = matrices * people
    return (totals + totals.swapaxes(1, 2)) / 2 / people


def added_up(replicates: Sequence[Sums]) -> Sums:
    """Return the sums over some replicates."""
    return {name: np.sum([own[name] for own in replicates], axis=0) for name in replicates[0]}


def estimate(
    replicates: Sequence[Sums], properties: Callable[[Sums], Mapping[str, float]]
) -> dict[str, tuple[float, float, float]]:
    """Return each property's value over all replicates, with a 95 % interval by the jackknife."""
    total, count = added_up(replicates), len(replicates)
    with np.errstate(all="ignore"):  # a property that nothing was counted for is missing
        values = properties(total)
        without_each = [
            list(properties({name: total[name] - own[name] for name in total}).values())
            for own in replicates
        ]
        errors = np.sqrt((count - 1) * np.var(without_each, axis=0)) * special.stdtrit(
            count - 1, 0.975
        )
    found = {}
    for (name, value), error in zip(values.items(), errors, strict=True):
        is_signed = name.startswith(("contact_correlation", "serial"))
        highest = 1 if WORDING[name].unit == "%" or "correlation" in name else np.inf
        ends = np.clip([value - error, value + error], -np.inf if is_signed else 0, highest)
        found[name] = (value, ends[0], ends[1]) if np.isfinite(value) else (np.nan, np.nan, np.nan)
    return found
