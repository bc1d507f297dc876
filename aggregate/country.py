"""A study's regions with their commuters, outlines and cases: the user's, public or generated."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np
import pyarrow as pa

from abm_core import public
from abm_core.conditions import TableSettings
from abm_core.errors import InputError, listed, quote, suggest
from abm_core.inputs import Inputs, Source
from abm_core.report.words import counted
from abm_core.settings import File, IdleKey, IsMoved, Names, setting
from abm_core.tables.table import plain_name, read_table
from locations import stand_in
from locations.commuters import (
    NO_COMMUTERS,
    Commuters,
    CommuterTable,
    read_commuter_table,
    read_commuters,
)
from locations.shapes import Shapes, read_shapes
from populations import inhabitants, selection
from populations.regions import Listing, Regions, read_regions
from populations.strata import file_name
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
        "German states. A label that is in several columns is read where it matches the most rows. "
        "A total's key or name stands for the regions within it.",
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
            own = [
                key for key in SeriesSettings.model_fields if key not in TableSettings.model_fields
            ]
            yield from self.idle_because("there is no table of `cases`", *own)
            if not self.regions:
                reason = "there is no table of `regions` or `cases`"
                yield from self.idle_because(reason, *TableSettings.model_fields)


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
        listed: The table of regions, less its totals. The other tables' keys are matched to these.
        kept: For each listed region, whether it is simulated.
    """

    def __init__(self, settings: CountrySettings, inputs: Inputs, section: str) -> None:
        self._settings, self._inputs, self._section = settings, inputs, section
        self._is_public = settings.data == "public"
        self._is_generated = not (self._is_public or settings.regions)
        if settings.regions:
            columns = settings.key_column, settings.population_column
            finest = read_regions(self._open_regions(settings.regions), *columns)
        else:
            finest = self._public_regions if self._is_public else stand_in.stand_in_regions()
        self._listing = listing = (settings.regions and finest.listing) or Listing(finest)
        self.listed, wanted = selection.choose(listing, settings.only, settings.without, section)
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

    def _open_regions(self, file: Path) -> Source:
        """Return the table of regions, under those conditions of `where` whose columns it has."""
        settings, source = self._settings, self._inputs.open(file)
        if settings.where and (cases := self._cases_source()):
            titles = self._titles(source)
            lacking = [c for c in settings.where if plain_name(c) not in map(plain_name, titles)]
            titles += self._titles(cases) if lacking else ()
            for column in (c for c in lacking if plain_name(c) not in map(plain_name, titles)):
                raise InputError(
                    f"{self._section}.where: neither {source.name} nor {cases.name} has a column "
                    f"{quote(column)}. {suggest(column, filter(None, titles))}"
                )
            return self._under_own_conditions(source)
        return settings.applied_to(source, f"{self._section}.{{}}".format)

    def _cases_source(self) -> Source | None:
        if self._settings.cases:
            return self._inputs.open(self._settings.cases)
        is_public = PUBLIC_FILES["cases"] in self._settings.public_files()
        return self._open_public("cases") if is_public else None

    def _under_own_conditions(self, source: Source) -> Source:
        """Return a file under `encoding`, and those conditions of `where` whose columns it has."""
        settings = self._settings
        titles = set(map(plain_name, self._titles(source))) if settings.where else set()
        where = {c: own for c, own in settings.where.items() if plain_name(c) in titles}
        shared = TableSettings(where=where, encoding=settings.encoding)
        return shared.applied_to(source, f"{self._section}.{{}}".format)

    def _titles(self, source: Source) -> tuple[str, ...]:
        named = set(map(plain_name, self._settings.where))
        source = replace(source, encoding=source.encoding or self._settings.encoding)
        return read_table(
            source, lambda t: inhabitants.is_title(t) or plain_name(t) in named
        ).titles

    @cached_property
    def commuters(self) -> Commuters:
        """The commuters between simulated regions. People who work elsewhere stay at home."""
        positions = np.where(self.kept, np.cumsum(self.kept) - 1, -1)
        if self._commuter_table:
            return self._commuter_table.commuters.renumbered(positions)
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
    def _commuter_table(self) -> CommuterTable | None:
        """The study's own table of commuters, unless contact rates stand in for it."""
        file = getattr(self._settings, "commuters", None)
        if not file or getattr(self._settings, "contact_rates", None):
            return None
        return read_commuter_table(self._inputs.open(file), self.listed)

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
        if (source := self._cases_source()) is None:
            return None
        if self._is_generated:
            raise InputError(
                f"{self._section}.cases needs real regions, and the stand-in's are invented. Name "
                'a table as `regions`, or set data = "public".'
            )
        settings = self._settings
        if settings.regions:  # which may have some of the columns that `where` names
            source, settings = (
                self._under_own_conditions(source),
                settings.model_copy(update={"where": {}}),
            )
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
        notes = [*regions.notes, *selection.describe_totals(self.listed)]
        if others := len(self.listed) - int(self._wanted.sum()):
            notes.append(f"{counted(others, 'region')} not chosen")
        origin = "; ".join([file_name(regions.origin), *ages, *notes])
        topics = {
            "Regions": f"{counted(len(regions), 'region')} with {regions.sizes.sum():,.0f} "
            f"inhabitants, from {origin}"
        }
        if table := self._commuter_table:
            topics["Table of commuters"] = f"{file_name(table.name)}: {table.description}"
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
        yield from selection.warn_of_totals(self.regions, self._section)
        yield from self._commuter_table.warnings if self._commuter_table else ()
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
        chosen = selection.rows_named(self._listing, names, where)
        if not (simulated := chosen[self._listing.has(self.regions)]).any() and chosen.any():
            raise InputError(f"{where} names only regions that are left out.")
        return simulated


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
