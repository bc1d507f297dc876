"""Fit each zone's weights to its totals, and name the totals that are missed."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from abm_core.draws import make_key, uniforms
from abm_core.errors import InputError, quote
from abm_core.limits import MAX_KINDS_OF_TOTAL, MAX_WEIGHTS
from populations.raking import rake
from populations.survey import Survey
from populations.totals.counting import count_by_household
from populations.totals.outcome import Reweighting
from populations.totals.settings import Total
from populations.totals.zones import Contributions

_TOLERANCE = 0.01  # a total is missed if it is out by more than this share of itself


def _by_zone(totals: list[Total]) -> dict[str | None, list[Total]]:
    """Group totals by zone. Shares that name none hold in each."""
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


def fit_weights(
    survey: Survey, totals: list[Total], sources: tuple[str, ...]
) -> tuple[Reweighting, np.ndarray]:
    """Return the record of the fit, and each household's weight summed over the zones."""
    zones = _by_zone(totals)
    grand_totals = [Total(None, unit, {}, 0, False, "") for unit in ("households", "people")]
    kinds = list({(total.unit, total.label): total for total in (*grand_totals, *totals)}.values())
    if len(kinds) > MAX_KINDS_OF_TOTAL:
        raise InputError(
            f"There are {len(kinds):,} kinds of total. The limit is {MAX_KINDS_OF_TOTAL:,}."
        )
    position = {(kind.unit, kind.label): index for index, kind in enumerate(kinds)}

    counts = count_by_household(survey.people, kinds)
    representatives, pattern = _patterns(counts)
    counts, prior = counts[representatives], np.bincount(pattern, survey.weights)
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
    households = np.flatnonzero(survey.weights)
    households = households[np.argsort(pattern[households], kind="stable")].astype(np.int32)
    share = survey.weights[households] / prior[pattern[households]]
    is_last = np.append(np.diff(pattern[households]) > 0, True)
    cumulative_share = pd.Series(share).groupby(pattern[households]).cumsum().to_numpy()
    reweighting = Reweighting(
        sources=sources,
        zones=tuple(zone for zone in zones if zone is not None),
        kinds=kinds,
        fit=fit,
        kind_of_row=np.array(kind_of_row),
        missed=_describe_missed(fitted_totals, fit, available[kind_of_row] > 0),
        weights=weights,
        sizes=np.diff(survey._first_row)[representatives],
        contributions=contributions,
        households=households,
        cumulative_share=pattern[households]
        + np.where(is_last, 1, np.minimum(cumulative_share, 1)),
    )
    new_weights = np.zeros(len(survey.weights))
    new_weights[households] = share * weights.sum(axis=0)[pattern[households]]
    return reweighting, new_weights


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
