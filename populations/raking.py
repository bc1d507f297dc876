"""Rake household weights to known totals (margins) of people and households.

The method is entropy balancing (Hainmueller 2012), which is raking generalised to totals that a
household can contribute to more than once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from abm_core.conditions import Conditions
from abm_core.draws import make_key, uniforms
from abm_core.errors import InputError, quote
from abm_core.limits import MAX_KINDS_OF_TOTAL, MAX_WEIGHTS
from populations.conditions import column_of, select

Unit = Literal["people", "households"]

_TOLERANCE = 0.01  # a total is missed if it is out by more than this share of itself

_SLACK = 1e-4  # a total may be missed by this share per unit of its Lagrange multiplier
_CONVERGED = 1e-10


class Total(NamedTuple):
    """One margin: how many people, or households with at least one member, meet some conditions.

    Attributes:
        zone: The zone that it applies to, or None for everywhere.
        is_share: Whether the value is a share of all people or households, and not a count.
        origin: The file, row and column that it comes from, for messages.
    """

    zone: str | None
    unit: Unit
    who: Conditions
    value: float
    is_share: bool
    origin: str

    @property
    def label(self) -> str:
        """The conditions in words."""
        return ", ".join(f"{name} {self.who[name]}" for name in sorted(self.who)) or "all"


class Contributions(NamedTuple):
    """What a household of each pattern adds to each kind of total, as a sparse matrix by rows.

    Attributes:
        first: By pattern, where its entries begin, followed by their number.
        kind: For each entry, the index of its kind of total.
        amount: For each entry, what the household adds.
        kinds: The number of kinds of total.
    """

    first: np.ndarray
    kind: np.ndarray
    amount: np.ndarray
    kinds: int

    @classmethod
    def of(cls, counts: sparse.csr_array) -> "Contributions":
        """Convert a matrix with a row for each pattern and a column for each kind of total."""
        first, kind = counts.indptr.astype(np.int64), counts.indices.astype(np.int64)
        return cls(first, kind, counts.data.astype(float), counts.shape[1])


@dataclass(frozen=True, eq=False)
class Reweighting:
    """The result of raking a survey to totals.

    Households that contribute alike to every total form a pattern, and are raked together.

    Attributes:
        sources: A description of each table of totals.
        zones: The zones' names. Empty for a single region.
        kinds: One total for each distinct unit and conditions, whatever its zone. The first two are
            all households and all people.
        fit: A row for each total, with its `target` and `weighted` value.
        kind_of_row: For each row of `fit`, its index in `kinds`.
        missed: A message on the totals that could not be met, if there are any.
        weights: The raked weights, by zone and pattern.
        sizes: By pattern, the size of its households.
        contributions: By pattern, what a household adds to each of the `kinds`.
        households: The survey's households with a weight above 0, in order of pattern.
        cumulative_share: For each of `households`, the number of its pattern plus the cumulative
            share of the pattern's weight up to it.
    """

    sources: tuple[str, ...]
    zones: tuple[str, ...]
    kinds: Sequence[Total]
    fit: pd.DataFrame
    kind_of_row: np.ndarray
    missed: str | None
    weights: np.ndarray
    sizes: np.ndarray
    contributions: Contributions
    households: np.ndarray
    cumulative_share: np.ndarray


def fit_weights(
    people: pd.DataFrame, design_weights: np.ndarray, totals: list[Total], sources: tuple[str, ...]
) -> tuple[Reweighting, np.ndarray]:
    """Rake a survey's weights to the totals of each zone.

    Args:
        people: The survey's people.
        design_weights: Each household's weight before raking.
        totals: The totals of all zones.
        sources: A description of each table that they come from.

    Returns:
        The result, and each household's new weight, summed over the zones.
    """
    zones = _by_zone(totals)
    grand_totals = [Total(None, unit, {}, 0, False, "") for unit in ("households", "people")]
    kinds = list({(total.unit, total.label): total for total in (*grand_totals, *totals)}.values())
    if len(kinds) > MAX_KINDS_OF_TOTAL:
        raise InputError(
            f"There are {len(kinds):,} kinds of total. The limit is {MAX_KINDS_OF_TOTAL:,}."
        )
    position = {(kind.unit, kind.label): index for index, kind in enumerate(kinds)}

    counts = count_by_household(people, kinds)
    representatives, pattern = _patterns(counts)
    counts, prior = counts[representatives], np.bincount(pattern, design_weights)
    if len(zones) * len(prior) > MAX_WEIGHTS:
        raise InputError(
            f"{len(zones):,} zones with {len(prior):,} kinds of household are more than the limit, "
            f"{MAX_WEIGHTS:,} combinations. Use coarser totals."
        )
    contributions = Contributions.of(counts)
    if counts.shape[0] * counts.shape[1] < 100_000:
        counts = counts.toarray()  # far quicker for each of many zones

    weights, rows, kind_of_row = np.empty((len(zones), len(prior))), [], []
    for index, zone_totals in enumerate(zones.values()):
        columns = np.array([position[total.unit, total.label] for total in zone_totals])
        weights[index] = _fit_zone(prior, counts, zone_totals, columns)
        sums = weights[index] @ counts
        for total, column in zip(zone_totals, columns, strict=True):
            target = total.value * (sums[position[total.unit, "all"]] if total.is_share else 1)
            rows.append((total.zone, total.unit, total.label, target, sums[column]))
        kind_of_row += list(columns)
    fit = pd.DataFrame(rows, columns=["zone", "counts", "total", "target", "weighted"])
    if not weights.any():
        raise InputError(f"{totals[0].origin}: the totals leave no household with any weight.")

    available = (prior > 0) @ counts
    fitted_totals = [total for zone_totals in zones.values() for total in zone_totals]
    households = np.flatnonzero(design_weights)
    households = households[np.argsort(pattern[households], kind="stable")].astype(np.int32)
    share = design_weights[households] / prior[pattern[households]]
    is_last = np.append(np.diff(pattern[households]) > 0, True)  # of its pattern
    cumulative = pd.Series(share).groupby(pattern[households]).cumsum().to_numpy()
    reweighting = Reweighting(
        sources=sources,
        zones=tuple(zone for zone in zones if zone is not None),
        kinds=kinds,
        fit=fit,
        kind_of_row=np.array(kind_of_row),
        missed=_describe_missed(fitted_totals, fit, available[kind_of_row] > 0),
        weights=weights,
        sizes=np.bincount(people["household"])[representatives],
        contributions=contributions,
        households=households,
        cumulative_share=pattern[households] + np.where(is_last, 1, np.minimum(cumulative, 1)),
    )
    new_weights = np.zeros(len(design_weights))
    new_weights[households] = share * weights.sum(axis=0)[pattern[households]]
    return reweighting, new_weights


def _by_zone(totals: list[Total]) -> dict[str | None, list[Total]]:
    """Group totals by zone. A share without a zone applies to every zone."""
    zones: dict[str | None, list[Total]] = {}
    for total in totals:
        zones.setdefault(total.zone, []).append(total)
    if len(zones) > 1 and (everywhere := zones.pop(None, [])):
        if count := next((total for total in everywhere if not total.is_share), None):
            raise InputError(
                f"{count.origin}: this count has no zone, and others have. Give it by zone, or as "
                "a share, which then holds in every zone."
            )
        zones = {
            zone: zone_totals + [t._replace(zone=zone) for t in everywhere]
            for zone, zone_totals in zones.items()
        }
    for zone, zone_totals in zones.items():
        if zone is not None and all(total.is_share for total in zone_totals):
            raise InputError(
                f"{zone_totals[0].origin}: the zone {quote(zone)} has no count to size it by."
            )
    return zones


def _patterns(counts: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Group the households that contribute alike to every total into patterns.

    Patterns are ordered by household size and then roughly by the first totals, so that the
    rounding errors of systematic sampling cancel in those.

    Returns:
        One household of each pattern, and each household's pattern.
    """
    signature = counts @ (0.5 + uniforms(make_key("patterns"), counts.shape[1]))
    _, representatives, pattern = np.unique(signature, return_index=True, return_inverse=True)
    order = np.argsort(counts[representatives] @ 0.25 ** np.arange(counts.shape[1]), kind="stable")
    return representatives[order], np.argsort(order)[pattern]


def _fit_zone(
    prior: np.ndarray, counts: Any, totals: list[Total], columns: np.ndarray
) -> np.ndarray:
    """Return the weights of the patterns in one zone."""
    values = np.array([total.value for total in totals])
    is_share = np.array([total.is_share for total in totals])
    excluded = np.bincount(columns[values == 0], minlength=counts.shape[1])
    weights = prior * (counts @ excluded == 0)
    if not weights.any() and values.any() and not excluded[0]:
        weights = prior  # the totals of 0 exclude everyone, and will be reported as missed
    present = (weights @ counts)[columns]
    used = (values > 0) & (present > 0)
    if not used.any():
        return weights * is_share.all()

    mixing = np.zeros((counts.shape[1], len(totals)))
    mixing[columns, np.arange(len(totals))] = 1
    of_people = np.array([total.unit == "people" for total in totals])
    mixing[of_people * 1, np.arange(len(totals))] -= values * is_share
    if (absolute := used & ~is_share).any():
        weights = weights * values[absolute].sum() / present[absolute].sum()
    return rake(weights, counts, (values * ~is_share)[used], mixing[:, used])


def _describe_missed(totals: list[Total], fit: pd.DataFrame, possible: np.ndarray) -> str | None:
    """Return a message on the totals that are missed, or None if all are met."""
    gap = (fit["weighted"] - fit["target"]).abs().to_numpy()
    missed = np.flatnonzero(gap > _TOLERANCE * fit["target"].to_numpy() + 1e-9)
    lines = [f"{len(missed):,} of {len(fit):,} totals cannot be met, the worst first:"]
    share = gap / np.maximum(fit["target"].to_numpy(), 1)
    for row in sorted(missed, key=lambda row: (possible[row], -share[row]))[:8]:
        total, (target, weighted) = totals[row], fit.loc[row, ["target", "weighted"]]
        cause = f"it conflicts with others, and comes to {weighted:,.0f}"
        lines.append(
            f"{total.origin}: {target:,.0f} {total.unit} ({total.label})"
            f"{f' in zone {total.zone}' if total.zone else ''}: "
            f"{cause if possible[row] else 'the survey has none of these'}."
        )
    return "\n".join(lines) if len(missed) else None


def count_by_household(people: pd.DataFrame, kinds: Sequence[Total]) -> sparse.csr_array:
    """Return what each household (row) contributes to each total (column).

    That is the number of its members who meet the total's conditions or, for a total of households,
    1 if any does. Conditions are tested once per combination of answers, and not per person.
    """
    cell = np.zeros(len(people), np.int64)
    for name, origin in {name: total.origin for total in kinds for name in total.who}.items():
        codes, values = pd.factorize(column_of(people, name, origin), use_na_sentinel=False)
        cell = pd.factorize(cell * len(values) + codes)[0]
    examples = people.take(np.unique(cell, return_index=True)[1])
    meets = sparse.hstack(
        [sparse.csc_array(select(examples, t.who, t.origin)[:, None] * 1.0) for t in kinds], "csr"
    )
    members = sparse.csr_array((np.ones(len(people)), (people["household"].to_numpy(), cell)))
    counts = sparse.csr_array(members @ meets)
    of_households = np.array([total.unit == "households" for total in kinds])
    counts.data[of_households[counts.indices]] = 1
    counts.sort_indices()
    return counts


def rake(
    weights: np.ndarray, counts: Any, totals: np.ndarray, mixing: np.ndarray | None = None
) -> np.ndarray:
    """Return the weights closest to `weights`, in relative entropy, that meet the totals.

    If no weights meet them all, these come as near as they can, with misses in proportion to the
    totals' sizes. The caller has to check.

    Args:
        weights: The initial weight of each household.
        counts: What each household (row) adds to each column, as a dense or sparse array.
        totals: What `new_weights @ counts @ mixing` has to come to.
        mixing: Combines columns, so that a share can be a total of 0 without dense counts.
    """
    mixing = np.eye(counts.shape[1]) if mixing is None else mixing
    sizes = np.where(totals > 0, totals, weights @ abs(counts) @ np.maximum(mixing, 0))
    sizes = np.maximum(sizes, 1e-12 * sizes.max())
    # The slack makes every problem solvable. Solving again from the solution then removes it.
    for _ in range(4):
        weights = _solve_with_slack(weights, counts, totals, mixing, _SLACK * sizes)
        worst = np.abs((totals - weights @ counts @ mixing) / sizes).max()
        if not _CONVERGED < worst < 100 * _SLACK:
            break
    return weights


def _solve_with_slack(
    start: np.ndarray, counts: Any, totals: np.ndarray, mixing: np.ndarray, slack: np.ndarray
) -> np.ndarray:
    """Minimise the dual problem, with a ridge penalty, by Newton's method."""

    def evaluate(multipliers: np.ndarray) -> tuple[np.ndarray, float]:
        weights = start * np.exp(np.minimum(counts @ (mixing @ multipliers), 300))
        return weights, weights.sum() - multipliers @ totals + slack @ multipliers**2 / 2

    multipliers = np.zeros(len(totals))
    weights, dual = evaluate(multipliers)
    for _ in range(300):
        descent = totals - weights @ counts @ mixing - slack * multipliers
        if np.abs(descent / slack).max() < _CONVERGED / _SLACK:
            break
        hessian = mixing.T @ (counts.T @ (counts * weights[:, None])) @ mixing + np.diag(slack)
        step = np.linalg.solve(hessian, descent)
        for _ in range(60):
            new_weights, new_dual = evaluate(multipliers + step)
            if new_dual <= dual + 1e-13 * abs(dual):
                break
            step /= 2
        multipliers, weights, dual = multipliers + step, new_weights, new_dual
    return weights
