"""Reweight a survey to totals of people and households, for one region or for many zones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from abm_core.draws import Key, choices, make_key, uniforms
from abm_core.errors import InputError, quote
from abm_core.inputs import Source
from abm_core.settings import Date, Settings, validate
from populations.raking import balance
from populations.survey import Survey
from populations.totals.counting import count_by_household
from populations.totals.reading import published_totals, read_totals
from populations.totals.settings import Total, TotalsTable, TotalsTables

_MISSED = 0.01  # a total is missed if it is out by more than this share of itself
_MOST_CELLS = 100_000_000
_MOST_KINDS = 3_000


@dataclass(frozen=True, eq=False)
class Reweighting:
    """How a survey was reweighted. Households of one pattern add the same to every total.

    Attributes:
        sources: Words for the tables that were read.
        zones: Their names, or none for one region.
        kinds: One total of each kind. The first two are all households and all people.
        fit: A row for each total.
        kind_of_row: By row of `fit`.
        missed: A sentence on the totals that could not be met, if there are any.
        is_absolute: Whether some total is a count, so that the weights add up to real people.
        weights: By zone and pattern.
        sizes: By pattern, its households' size.
        households: The survey's, in order of pattern.
        reach: For those, their pattern's number plus their cumulative share of its weight.
    """

    sources: tuple[str, ...]
    zones: tuple[str, ...]
    kinds: Sequence[Total]
    fit: pd.DataFrame
    kind_of_row: np.ndarray
    missed: str | None
    is_absolute: bool
    weights: np.ndarray
    sizes: np.ndarray
    households: np.ndarray
    reach: np.ndarray

    def draw(self, size: int, key: Key) -> tuple[np.ndarray, np.ndarray]:
        """Return households that hold at least `size` people, and their zones.

        The draw is systematic: evenly spaced along the weights of zones and patterns, so that
        each gets its due to within one household. A few at random make up any shortfall.
        """
        flat, patterns = self.weights.ravel(), len(self.sizes)
        due = np.cumsum(flat * (size / (self.weights @ self.sizes).sum()))
        counts = np.diff(np.floor(due + uniforms(make_key(key, "offset"), 1)), prepend=0)
        shortfall = int(size - counts.reshape(-1, patterns).sum(axis=0) @ self.sizes)
        if shortfall > 0:
            spare = choices(make_key(key, "spare"), flat, shortfall)
            needed = np.searchsorted(np.cumsum(self.sizes[spare % patterns]), shortfall) + 1
            counts += np.bincount(spare[:needed], minlength=len(flat))
        cells = np.repeat(np.arange(len(flat), dtype=np.int32), counts.astype(np.int64))
        zones, pattern = np.divmod(cells, np.int32(patterns))
        within = uniforms(make_key(key, "within"), len(cells)) * (1 - 1e-9) + pattern
        return self.households[np.searchsorted(self.reach, within, side="right")], zones


class _Arguments(Settings):
    totals: TotalsTables
    on: Date | None


def reweight(
    survey: Survey,
    totals: Any,
    *,
    region: str | None = None,
    on: date | str | None = None,
    compromise: bool = False,
) -> Survey:
    """Return a survey whose weights meet known totals, and are as near the old ones as that allows.

    Args:
        survey: The survey.
        totals: A table's path, a DataFrame, `"published"`, or the keys of a table as in a study.
            Or a list of these.
        region: Picks from tables with several regions, and from the published figures.
        on: Picks the last date up to this one from tables with several. By default their last.
        compromise: Come as near as possible to totals that cannot all be met.

    Raises:
        InputError: Naming the totals that are impossible or conflict.
    """
    listed, frames = list(totals) if isinstance(totals, list | tuple) else [totals], {}
    for index, given in enumerate(listed):
        if isinstance(given, pd.DataFrame):
            listed[index] = {"file": Path(f"DataFrame {index + 1}").resolve()}
            frames[listed[index]["file"]] = Source.of(given)
    checked = validate(_Arguments, {"totals": listed, "on": on}, "reweight", Path())

    def open_file(file: Path) -> Source:
        return frames.get(file) or Source.open(file)

    return reweight_to_tables(survey, checked.totals, open_file, region, checked.on, compromise)


def reweight_to_tables(
    survey: Survey,
    tables: Sequence[TotalsTable],
    open_file: Callable[[Path], Source],
    region: str | None,
    on: date | None,
    compromise: bool,
) -> Survey:
    """Do what `reweight` does, with checked settings."""
    totals, sources = [], []
    for table in tables:
        if isinstance(table.file, str):
            found = published_totals(region)
            words = found[0].origin
        else:
            found, words = read_totals(open_file(table.file), table, survey.people, region, on)
        totals += found
        sources.append(words)
    if not totals:
        raise InputError("There are no totals to reweight to. Name a table of them.")
    reweighting, weights = _fit(survey, totals, tuple(sources))
    if reweighting.missed and not compromise:
        raise InputError(f"{reweighting.missed}\nMend or merge them, or set `compromise` to true.")
    return replace(survey, weights=weights, _reweighting=reweighting)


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
            zone: own + [t._replace(zone=zone) for t in everywhere] for zone, own in zones.items()
        }
    for zone, own in zones.items():
        if zone is not None and all(total.is_share for total in own):
            raise InputError(f"{own[0].origin}: the zone {quote(zone)} has no count to size it by.")
    return zones


def _patterns(counts: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Return a household of each pattern, and each household's pattern.

    Patterns are ordered by size and then roughly by the first totals, so that a systematic draw's
    roundings cancel in those.
    """
    signature = counts @ (0.5 + uniforms(make_key("patterns"), counts.shape[1]))
    _, examples, pattern = np.unique(signature, return_index=True, return_inverse=True)
    order = np.argsort(counts[examples] @ 0.25 ** np.arange(counts.shape[1]), kind="stable")
    return examples[order], np.argsort(order)[pattern]


def _fit(
    survey: Survey, totals: list[Total], sources: tuple[str, ...]
) -> tuple[Reweighting, np.ndarray]:
    zones = _by_zone(totals)
    everyone = [Total(None, unit, {}, 0, False, "") for unit in ("households", "people")]
    kinds = list({(total.unit, total.label): total for total in (*everyone, *totals)}.values())
    if len(kinds) > _MOST_KINDS:
        raise InputError(f"There are {len(kinds):,} kinds of total. The limit is {_MOST_KINDS:,}.")
    position = {(kind.unit, kind.label): index for index, kind in enumerate(kinds)}

    counts = count_by_household(survey.people, kinds)
    examples, pattern = _patterns(counts)
    counts, prior = counts[examples], np.bincount(pattern, survey.weights)
    if len(zones) * len(prior) > _MOST_CELLS:
        raise InputError(
            f"{len(zones):,} zones with {len(prior):,} kinds of household are more than the limit, "
            f"{_MOST_CELLS:,} combinations. Use coarser totals."
        )
    if counts.shape[0] * counts.shape[1] < 100_000:
        counts = counts.toarray()  # far quicker for each of many zones

    weights, rows, kind_of_row = np.empty((len(zones), len(prior))), [], []
    for index, own in enumerate(zones.values()):
        columns = np.array([position[total.unit, total.label] for total in own])
        weights[index] = _fit_zone(prior, counts, own, columns)
        sums = weights[index] @ counts
        for total, column in zip(own, columns, strict=True):
            target = total.value * (sums[position[total.unit, "all"]] if total.is_share else 1)
            rows.append((total.zone, total.unit, total.label, target, sums[column]))
        kind_of_row += list(columns)
    fit = pd.DataFrame(rows, columns=["zone", "counts", "total", "target", "weighted"])
    if not weights.any():
        raise InputError(f"{totals[0].origin}: the totals leave no household with any weight.")

    available = (prior > 0) @ counts
    listed = [total for own in zones.values() for total in own]
    households = np.flatnonzero(survey.weights)
    households = households[np.argsort(pattern[households], kind="stable")].astype(np.int32)
    share = survey.weights[households] / prior[pattern[households]]
    is_last = np.append(np.diff(pattern[households]) > 0, True)
    reach = pd.Series(share).groupby(pattern[households]).cumsum().to_numpy()
    reweighting = Reweighting(
        sources=sources,
        zones=tuple(zone for zone in zones if zone is not None),
        kinds=kinds,
        fit=fit,
        kind_of_row=np.array(kind_of_row),
        missed=_name_the_missed(listed, fit, available[kind_of_row] > 0),
        is_absolute=not all(total.is_share for total in totals),
        weights=weights,
        sizes=np.diff(survey.first_row)[examples],
        households=households,
        reach=pattern[households] + np.where(is_last, 1, np.minimum(reach, 1)),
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
        weights = prior  # the zeros leave nobody, so they will be named as missed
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
    return balance(weights, counts, (values * ~is_share)[used], mixing[:, used])


def _name_the_missed(totals: list[Total], fit: pd.DataFrame, possible: np.ndarray) -> str | None:
    gap = (fit["weighted"] - fit["target"]).abs().to_numpy()
    missed = np.flatnonzero(gap > _MISSED * fit["target"].to_numpy() + 1e-9)
    lines = [f"{len(missed):,} of {len(fit):,} totals cannot be met:"]
    for row in sorted(missed, key=lambda row: (possible[row], -gap[row]))[:8]:
        total, (target, weighted) = totals[row], fit.loc[row, ["target", "weighted"]]
        cause = f"it conflicts with others, and comes to {weighted:,.0f}"
        lines.append(
            f"{total.origin}: {target:,.0f} {total.unit} ({total.label})"
            f"{f' in zone {total.zone}' if total.zone else ''}: "
            f"{cause if possible[row] else 'the survey has none of these'}."
        )
    return "\n".join(lines) if len(missed) else None
