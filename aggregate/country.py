"""A study's regions with their commuters, outlines and cases: the user's, public or generated."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
import pyarrow as pa

from abm_core import public
from abm_core.errors import InputError, listed, quote, suggest
from abm_core.inputs import Inputs, Source
from abm_core.report.words import counted
from abm_core.settings import File, IdleKey, IsMoved, Names, setting
from locations import stand_in
from locations.commuters import NO_COMMUTERS, Commuters, read_commuters
from locations.shapes import Shapes, read_shapes
from populations.regions import Regions, read_regions, rows_of
from populations.surveillance.regional import CaseHistory, RegionalCases, read_regional_cases
from populations.surveillance.settings import Request, SeriesSettings

PUBLIC_FILES = {
    "regions": "germany/population/county_current_population.json",
    "commuters": "germany/mobility/commuter_migration_scaled.txt",
    "shapes": "germany/lk_germany_reduced.geojson",
    "cases": "germany/rki/cases_2020-06-13.csv",
}


class CountrySettings(SeriesSettings):
    """The keys that choose a model's regions. `docs/regions.md` describes the tables."""

    public_tables: ClassVar[tuple[str, ...]]  # the keys that `data = "public"` fills in

    data: Literal["stand-in", "public"] = setting(
        "The source of the tables that the study does not name: `stand-in` is a generated country, "
        "and `public` is the [public data](regions.md#public-data) of Germany's 401 counties.",
        "stand-in",
    )
    regions: File | None = setting(
        "A table of the regions and their [inhabitants](regions.md#inhabitants).", None
    )
    key_column: str | None = setting(
        "The column of `regions` that holds the regions' keys. By default it is found by its name.",
        None,
    )
    population_column: str | None = setting(
        "The column of `regions` that holds the inhabitants. By default it is found by its name.",
        None,
    )
    only: Names = setting(
        "The regions to simulate, by default all: keys, names or other labels from their table, or "
        "German states. A label that is in several columns is read where it matches the most rows.",
        (),
    )
    without: Names = setting("The regions to leave out, written as for `only`.", ())
    cases: File | None = setting(
        "A table of [reported cases](regions.md#reported-cases) by region, from which runs start.",
        None,
    )

    def public_files(self) -> tuple[str, ...]:
        """Return the names of the public data sets that these settings stand for."""
        needed = (PUBLIC_FILES[key] for key in self.public_tables if getattr(self, key) is None)
        return tuple(needed) if self.data == "public" else ()

    def idle_keys(self, is_moved: IsMoved) -> Iterator[IdleKey]:
        """Yield the keys that other keys leave without effect."""
        public_files = self.public_files()
        if self.data == "public" and not public_files:
            yield from self.idle_because("the study names every table itself", "data")
        if not self.regions:
            reason = "there is no table of `regions`"
            yield from self.idle_because(reason, "key_column", "population_column")
        if not self.cases and PUBLIC_FILES["cases"] not in public_files:
            yield from self.idle_because(
                "there is no table of `cases`", *SeriesSettings.model_fields
            )


def commuters_setting() -> Any:
    """Declare the key `commuters`, for the models that have it."""
    return setting(
        "A table of daily [commuters](regions.md#commuters) between the regions. People who work "
        "in a region that is left out stay at home.",
        None,
    )


class CountryData:
    """The tables about a model's regions, each read when it is first needed.

    Attributes:
        regions: The regions that are simulated.
        listed: All regions in the table of regions. The other tables' keys are matched to these.
        kept: For each listed region, whether it is simulated.
    """

    def __init__(self, settings: CountrySettings, inputs: Inputs, section: str) -> None:
        self._settings, self._inputs, self._section = settings, inputs, section
        self._is_public = settings.data == "public"
        self._is_generated = not (self._is_public or settings.regions)
        if settings.regions:
            columns = settings.key_column, settings.population_column
            self.listed = read_regions(inputs.open(settings.regions), *columns)
        else:
            self.listed = self._public_regions if self._is_public else stand_in.stand_in_regions()
        wanted = (
            self._named_among_listed(settings.only, f"{section}.only")
            if settings.only
            else np.ones(len(self.listed), dtype=bool)
        )
        wanted &= ~self._named_among_listed(settings.without, f"{section}.without")
        self._wanted = wanted
        self._empty = self.listed.take(wanted & (self.listed.sizes == 0))
        self.kept = wanted & (self.listed.sizes > 0)
        if not self.kept.any():
            raise InputError(f"{section}: none of the regions chosen has any inhabitants.")
        self.regions = self.listed.take(self.kept)

    @classmethod
    def of(cls, settings: CountrySettings, inputs: Inputs, section: str) -> "CountryData":
        """Return the data for these settings, cached for all studies that share the inputs."""
        keys = (
            getattr(settings, key, None) for key in (*CountrySettings.model_fields, *PUBLIC_FILES)
        )
        return inputs.cached(
            ("country", section, *map(repr, keys)), lambda: cls(settings, inputs, section)
        )

    @cached_property
    def commuters(self) -> Commuters:
        """The commuters between simulated regions. People who work elsewhere stay at home."""
        positions = np.where(self.kept, np.cumsum(self.kept) - 1, -1)
        if file := getattr(self._settings, "commuters", None):
            return read_commuters(self._inputs.open(file), self.listed).renumbered(positions)
        if self._is_generated:
            return stand_in.stand_in_commuters().renumbered(positions)
        if not self._is_public:
            return NO_COMMUTERS
        counties = self._public_regions
        found = {key: at for key in self.regions.keys if (at := counties.find(key)) is not None}
        if unknown := [key for key in self.regions.keys if key not in found]:
            raise InputError(
                f"{self.regions.origin} has {listed(unknown)}, which the public commuters lack. "
                f"Use the keys of German counties, or name a table as {self._section}.commuters."
            )
        positions = np.full(len(counties), -1)
        positions[list(found.values())] = range(len(self.regions))
        return read_commuters(self._open_public("commuters"), counties).renumbered(positions)

    @cached_property
    def _shapes_from_file(self) -> Shapes | None:
        if file := getattr(self._settings, "shapes", None):
            return read_shapes(self._inputs.open(file), self.listed)
        has_shapes = PUBLIC_FILES["shapes"] in self._settings.public_files()
        return read_shapes(self._open_public("shapes"), self.listed) if has_shapes else None

    def cases_before(self, start: date, days: int) -> CaseHistory | None:
        """Return the cases of the last `days` days before the start, or None without a table."""
        if (cases := self._cases) is None:
            return None
        return self._inputs.cached_recently(
            ("past", cases, start, days),
            lambda: cases.before(start, days, self.listed, self._wanted),
        )

    @cached_property
    def _cases(self) -> RegionalCases | None:
        settings = self._settings
        if not settings.cases and PUBLIC_FILES["cases"] not in settings.public_files():
            return None
        if self._is_generated:
            raise InputError(
                f"{self._section}.cases needs real regions, and the stand-in's are invented. Name "
                'a table as `regions`, or set data = "public".'
            )
        source = self._inputs.open(settings.cases) if settings.cases else self._open_public("cases")
        request = Request(settings, f"{self._section}.{{}}".format)
        return read_regional_cases(source, request, self.listed, self._wanted)

    def shapes_table(self) -> dict[str, dict[str, Any]]:
        """Return the result's table `shapes`, a row for each polygon, if there are outlines."""
        shapes = self._shapes_from_file or (
            stand_in.stand_in_shapes() if self._is_generated else None
        )
        simulated = set(self.regions.keys)
        rings = [(key, ring) for key, ring in (shapes.rings if shapes else ()) if key in simulated]
        if not shapes or not rings:
            return {}
        return {
            "shapes": {
                "region": [key for key, _ in rings],
                "x": [ring[:, 0] for _, ring in rings],
                "y": [ring[:, 1] for _, ring in rings],
                "credit": pa.repeat(shapes.credit, len(rings)),
            }
        }

    def describe(self) -> dict[str, str]:
        """Describe the regions and their source."""
        regions = self.regions
        ages = [f"{len(regions.ages)} classes of age"] * (len(regions.ages) > 1)
        origin = "; ".join([_file_name(regions.origin), *ages, *regions.notes])
        topics = {
            "Regions": f"{counted(len(regions), 'region')} with {regions.sizes.sum():,.0f} "
            f"inhabitants, from {origin}"
        }
        if credits := [public.credit(name) for name in self._settings.public_files()]:
            topics["Public data"] = "; ".join(credits)
        return topics

    def warnings(self) -> Iterator[str]:
        """Yield warnings about generated, empty or double-counted regions, and unmatched keys."""
        if self._is_generated:
            yield (
                "The regions are a generated stand-in for Germany's counties. For the real ones, "
                f'set {self._section}.data = "public".'
            )
        if sums := self.regions.sums_of_others():
            yield (
                f"The inhabitants of {listed(sums)} are the sum of other rows'. If they are "
                f"totals, leave them out with {self._section}.without."
            )
        if len(self._empty):
            yield f"Left out for having no inhabitants: {listed(self._empty.names)}."
        if shapes := self._shapes_from_file:
            drawn = {key for key, _ in shapes.rings}
            if lacking := [key for key in self.regions.keys if key not in drawn]:
                yield f"The maps lack {listed(lacking)}: the shapes have no such key."
            if shapes.unmatched and getattr(self._settings, "shapes", None):
                labels = listed(shapes.unmatched)
                yield f"The shapes {labels} belong to no region, and are not drawn."

    @cached_property
    def _public_regions(self) -> Regions:
        counties = read_regions(self._open_public("regions"))
        # Only the outlines have the names. If they cannot be downloaded, the keys serve as names.
        with suppress(InputError):
            names = _county_names(self._open_public("shapes"))
            counties = replace(counties, names=tuple(names.get(key, key) for key in counties.keys))
        return counties

    def _open_public(self, what: str) -> Any:
        return public.open_public(PUBLIC_FILES[what], self._inputs)

    def named(self, names: Sequence[str], where: str) -> np.ndarray:
        """Return a mask of the simulated regions that `names` selects. Errors name `where`."""
        if (chosen := self._named_among_listed(names, where)).any() and not chosen[self.kept].any():
            raise InputError(f"{where} names only regions that are left out.")
        return chosen[self.kept]

    def _named_among_listed(self, names: Sequence[str], where: str) -> np.ndarray:
        """Return a mask of the listed regions that `names` selects."""
        regions, chosen = self.listed, np.zeros(len(self.listed), dtype=bool)
        columns = [regions.keys, *regions.labels, regions.names]
        for name in names:
            found = [rows for c in columns if (rows := rows_of(name, [c])) is not None]
            if not found:
                hint = suggest(name, dict.fromkeys(label for c in columns for label in c))
                raise InputError(f"{where}: {regions.origin} has no {quote(name)}. {hint}")
            chosen |= max(found, key=np.count_nonzero)  # New York is the state, not its county
        return chosen


def _county_names(outlines: Source) -> dict[str, str]:
    """Return names by key. Beside the city of München, the district is Landkreis München."""
    counties = [feature["properties"] for feature in json.loads(outlines.data)["features"]]
    uses = Counter(county["GEN"] for county in counties)
    return {
        county["RS"]: f"{county['BEZ']} {county['GEN']}"
        if uses[county["GEN"]] > 1 and county["BEZ"] in ("Landkreis", "Kreis")
        else county["GEN"]
        for county in counties
    }


def _file_name(origin: str) -> str:
    return origin.replace("\\", "/").rpartition("/")[2]
