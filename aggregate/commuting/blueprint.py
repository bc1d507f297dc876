"""The `[commuting]` section with its tables read and checked, and the maps of initial incidence."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from abm_core.bundled import bundled
from abm_core.cohort import WEEK
from abm_core.draws import Key, distinct, make_key, uniforms
from abm_core.errors import InputError, listed
from abm_core.exchange import COMMUTER_TESTS, Border, Host
from abm_core.inputs import Inputs
from abm_core.levers import OPEN_OR_CLOSED, Lever
from abm_core.report.words import counted
from abm_core.spans import Span
from aggregate.blueprint import CountryBlueprint
from aggregate.commuting.disease import (
    ROWS,
    STATES,
    CommutingDiseaseRanges,
    range_by_age_group,
    steady_state,
)
from aggregate.commuting.network import CommuterNetwork, LinkWeights, commuting_shares, make_links
from aggregate.commuting.settings import CommutingSettings
from aggregate.country import CountryData
from locations.contacts import read_contacts, regroup_contacts
from populations.ages import group_names

_GOLDEN_RATIO = (5**0.5 - 1) / 2


class CommutingBlueprint(CountryBlueprint, Host):
    """What all runs of the commuting model share.

    Attributes:
        people: The inhabitants, by age group and region.
        contacts: Contacts per day without measures, by place, own age group and other age group.
        crossing: In a hybrid, the share of each region's commuters who work in the regions that
            the other model has replaced. Otherwise None.
    """

    states = STATES
    branch_keys = (
        *("commuters", "commuter_*", "contacts", "test_sensitivity", "transmission*"),
        *("seasonality", "unisolated_*", "*_incidences", "*_days", "days_to_*", "steps_per_day"),
        *(f"{stage}_share" for stage in ("asymptomatic", "hospital", "intensive", "death")),
    )

    def __init__(
        self,
        settings: CommutingSettings,
        start: date,
        days: int,
        inputs: Inputs,
        whole: CountryData | None = None,
    ) -> None:
        """Read the tables. In a hybrid, `whole` also has the regions that were replaced."""
        super().__init__("commuting", settings, start, days, inputs)
        self.read_earlier_cases(WEEK)
        self.settings, groups, country = settings, settings.age_groups, self.country
        self._whole = whole or country
        self.keys = inputs.cached(("keys", country), lambda: pa.array(self.regions))
        self.age_groups = group_names(groups)
        self.people = np.ascontiguousarray(country.regions.in_groups(groups).T)
        self.contacts = np.array(
            [
                _contact_matrix(place, given, groups, inputs)
                for place, given in settings.contacts.items()
            ]
        )
        self.network, crossing = self._make_network()
        self.crossing: Any = crossing if whole else None
        self.disease_ranges = CommutingDiseaseRanges(settings, start)
        # Fail before any run if the initial incidence needs more people than there are.
        steady_state(
            np.ones((len(groups), 1)),
            np.array([self._highest_incidence()]),
            self.disease_ranges.draw(make_key(0)),
            settings.immune_share,
        )
        self.map_days = sorted({min(day, days) for day in settings.map_days})
        self.levers = (
            *(Lever(f"open.{place}", words=OPEN_OR_CLOSED) for place in settings.contacts),
            *(Lever(f"risk.{place}") for place in settings.contacts),
            COMMUTER_TESTS,
        )

    def describe(self) -> dict[str, str]:
        """Say, topic by topic, how the settings and the tables were understood."""
        settings, commuters = self.settings, self._whole.commuters
        each_day = np.einsum("pab,ar->p", self.contacts, self.people) / self.inhabitants
        contacts = zip(settings.contacts, each_day, strict=True)
        low, high = (f"{100 * share:g}" for share in Span.of(settings.red_share))
        red, green = _as_text(settings.red_incidence), _as_text(settings.green_incidence)
        maps = (
            f"{counted(settings.maps, 'random map')} on which "
            f"{low if low == high else f'{low} to {high}'} % of the regions have an incidence of "
            f"{red}, and the others {green}"
        )
        if not Span.of(settings.red_share).high:
            maps = f"an incidence of {green} everywhere"
        files = (
            f"; {p} from {f.name}" for p, f in settings.contacts.items() if isinstance(f, Path)
        )
        topics = super().describe()
        if read := "".join(files):
            topics["Tables of contacts"] = f"a row for each age's contacts{read}"
        return topics | {
            "Start": topics.get("Start", maps),
            "Age groups": ", ".join(self.age_groups),
            "Contacts": ", ".join(f"{place} {mean:.1f}" for place, mean in contacts) + " a day",
            "Commuters": f"{commuters.people.sum() * settings.commuter_factor:,.0f} a day between "
            f"{counted(len(commuters.people), 'pair')} of regions",
        }

    def warnings(self) -> Iterator[str]:
        """Yield warnings about generated inputs, and about gaps in the tables."""
        yield from super().warnings()
        regions, commuters = self._whole.regions, self._whole.commuters
        if len(regions.ages) == 1 < len(self.age_groups):
            yield "The regions have no ages, so each is given those of Germany in 2019."
        if 0 < commuters.people.max(initial=0) <= 1:
            yield "No pair of regions has more than 1 commuter. They are people a day, not shares."
        standard = bundled("commuting")["contacts"]["places"]
        if set(self.settings.contacts) < set(standard):
            lacking = [place for place in standard if place not in self.settings.contacts]
            yield f'There are no contacts at {listed(lacking)}. To keep them, write "standard".'
        if self.earlier_cases > 0.02 * self.inhabitants and not self.settings.immune_share:
            yield "Earlier cases are not counted as immune. Set commuting.immune_share."
        is_alone = np.ones(len(regions), dtype=bool)
        is_alone[commuters.home] = is_alone[commuters.work] = False
        if is_alone.all() and len(regions) > 1:
            yield "Nobody commutes between the regions. Name a table as commuting.commuters."
        elif is_alone.any() and len(regions) > 1:
            yield f"Nobody commutes to or from {listed(np.array(regions.keys)[is_alone].tolist())}."

    def lever_warnings(self, moved: Mapping[str, Collection[float]]) -> Iterator[str]:
        """Warn if commuter tests can have no effect."""
        finds_any = len(self.network.ages) and Span.of(self.settings.test_sensitivity).high
        if COMMUTER_TESTS.name in moved and not finds_any:
            yield (
                f"The lever {COMMUTER_TESTS.name} has no effect: nobody commutes, or "
                "commuting.test_sensitivity is 0."
            )

    def tables(self) -> Mapping[str, Mapping[str, Any]]:
        """Return the regions' outlines."""
        return self._whole.shapes_table()

    def memory_needed(self) -> int:
        """Estimate the bytes that one run takes at its peak."""
        ages, regions = self.people.shape
        return 8 * regions * ((ROWS + 4) * self.days + ages * (ages + 6 * ROWS))

    def without_regions(
        self, names: Sequence[str], where: str
    ) -> tuple["CommutingBlueprint", Border]:
        """Return the blueprint without some regions, to and from which people still commute."""
        settings, country = self.settings, self.country
        is_replaced, (home, work, people) = country.named(names, where), country.commuters
        if is_replaced.all():
            raise InputError(f"{where} leaves no other region. For people alone, drop [commuting].")
        replaced = country.regions.take(is_replaced)
        rest = settings.model_copy(update={"without": (*settings.without, *names)})
        blueprint = CommutingBlueprint(rest, self.start, self.days, self.inputs, country)
        outward = np.bincount(work, people * is_replaced[home], len(is_replaced))[~is_replaced]
        return blueprint, Border(
            replaced.keys,
            replaced.names,
            float(replaced.sizes.sum()),
            blueprint.regions,
            outward * settings.commuter_factor,
            settings.age_groups,
            tuple(settings.contacts),
        )

    def initial_incidence(self, replicate: int, key: Key) -> np.ndarray:
        """Return each region's incidence at the start: as reported, or on the replicate's map."""
        if self.past:
            return np.ptp(self.past.totals, axis=0) * 100_000 / self.country.regions.sizes
        return _draw_map(self.settings, len(self.regions), replicate % self.settings.maps, key)

    def _highest_incidence(self) -> float:
        if self.past:
            return float(self.initial_incidence(0, make_key(0)).max())
        settings = self.settings
        red = Span.of(settings.red_incidence).high if Span.of(settings.red_share).high else 0.0
        return max(red, Span.of(settings.green_incidence).high)

    def _make_network(self) -> tuple[CommuterNetwork, np.ndarray]:
        """Return the commuter network, and the shares of commuters that go to replaced regions."""
        settings, country, whole = self.settings, self.country, self._whole

        def link() -> tuple[np.ndarray, np.ndarray, tuple[LinkWeights, LinkWeights]]:
            remains, (home, work, people) = country.kept[whole.kept], whole.commuters
            crossing = np.bincount(home, people * ~remains[work], len(remains))[remains]
            leaving = country.commuters.leaving(len(self.regions)) + crossing
            links = make_links(country.commuters, leaving)
            return leaving, crossing / np.maximum(leaving, 1e-300), links

        leaving, crossing, links = self.inputs.cached(("links", country, whole), link)
        weights = range_by_age_group(settings.commuter_weights, settings.age_groups).mean(axis=0)
        shares = commuting_shares(
            leaving * settings.commuter_factor, self.people, weights, self.regions
        )
        ages = np.flatnonzero(shares.any(axis=1))
        return CommuterNetwork(ages, shares[ages], *links), crossing


def _contact_matrix(
    place: str, given: str | Path, groups: tuple[int, ...], inputs: Inputs
) -> np.ndarray:
    if isinstance(given, Path):
        return inputs.cached(
            ("contacts", given, groups), lambda: read_contacts(inputs.open(given), groups)
        )
    standard = bundled("commuting")["contacts"]
    return regroup_contacts(np.array(standard["places"][place]), tuple(standard["ages"]), groups)


def _as_text(written: float | str) -> str:
    return written if isinstance(written, str) else f"{written:g}"


@lru_cache(8)
def red_shares(written: float | str, maps: int) -> tuple[float, ...]:
    """Return each map's share of red regions.

    The shares are evenly spaced over the range. They are ordered by the golden ratio, so that the
    first few maps also cover the range well.
    """
    ranks = ((0.5 + _GOLDEN_RATIO * np.arange(maps)) % 1).argsort().argsort()
    return tuple(Span.of(written).at(r / (maps - 1) if maps > 1 else 0.5) for r in ranks.tolist())


def _draw_map(settings: CommutingSettings, regions: int, number: int, key: Key) -> np.ndarray:
    """Return each region's incidence on one of a study's maps."""
    key = make_key(key, "map", number)
    share = red_shares(settings.red_share, settings.maps)[number]
    is_red = np.zeros((regions, 1), dtype=bool)
    is_red[distinct(make_key(key, "red"), round(share * regions), regions)] = True
    low, high = np.where(
        is_red, Span.of(settings.red_incidence), Span.of(settings.green_incidence)
    ).T
    return low + (high - low) * uniforms(make_key(key, "incidence"), regions)
