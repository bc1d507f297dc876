"""The tables of an experiment, in the shapes that figures need."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from abm_core.cohort import KEY_COLUMNS, WHOLE_POPULATION
from abm_core.errors import InputError, quote, suggest
from abm_core.report.words import column_words, some_of

_MAX_SHOWN = 24  # scenarios that figures and tables have room for
_MAX_BANDS = 9  # more would hide each other
_AT_EACH_END, _BETWEEN = 7, 5  # of a longer ranking
_SHORTEST_LABEL = 20  # characters, to which figures may shorten a name


class BatchedTable(Protocol):
    """A table that may be too large to read at once."""

    def batches(self, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        """Yield the rows in parts of bounded size."""


class _Selection:
    """The rows of some scenarios in a table, under their labels."""

    def __init__(self, table: BatchedTable, labels: Mapping[str, str]) -> None:
        self._table = table
        self._names, self._labels = pa.array(list(labels)), pa.array(list(labels.values()))

    def batches(self, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        for rows in self._table.batches(columns):
            if (column := rows.schema.get_field_index("scenario")) < 0:
                yield rows
                continue
            at = pc.index_in(rows["scenario"], self._names)
            labels = self._labels.take(at.drop_null())
            yield rows.filter(at.is_valid()).set_column(column, "scenario", labels)


class Runs:
    """A view of a run's tables, which reads only the columns and rows that are asked for.

    Attributes:
        study: The resolved study, as nested tables.
        scenarios: The names of the scenarios that were run.
        baseline: The name of the study's baseline, which need not have been run.
        outcome: The daily column by which the study compares scenarios.
        dates: The days simulated.
        sections: By scenario, the settings that each of its models ran with. Only a report has
            them. A key that the parameter sets move is None.
    """

    def __init__(
        self,
        manifest: Mapping[str, Any],
        tables: Mapping[str, BatchedTable],
        sections: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> None:
        self.manifest, self.tables, self.sections = manifest, tables, sections or {}
        self.study = manifest["study"]
        self.scenarios = tuple(manifest["scenarios"])
        self.baseline, self.outcome = self.study["baseline"], self.study["outcome"]
        self.dates = np.datetime64(self.study["start"]) + np.arange(manifest["days"])

    @cached_property
    def with_outcome(self) -> dict[str, float]:
        """The scenarios that model the outcome, with its mean, highest first."""
        outcomes = modelled(self.outcomes(self.outcome, last_day_only=True))
        means = {name: values.mean() for name, values in outcomes.items()}
        return dict(sorted(means.items(), key=lambda item: -item[1]))

    @cached_property
    def ranked(self) -> list[str]:
        """All scenarios by their mean outcome, highest first, and last those that lack it."""
        return list(dict.fromkeys([*self.with_outcome, *self.scenarios]))

    @cached_property
    def labels(self) -> dict[str, str]:
        """The scenarios that a report shows, each with what it is called there.

        If there are too many, it shows the baseline, both ends of the ranking and evenly spaced
        ones between. Then, or if names begin alike, a label starts with the scenario's rank.
        """
        names, count = self.scenarios, len(self.scenarios)
        if count <= _MAX_SHOWN and len({name[: _SHORTEST_LABEL - 1] for name in names}) == count:
            return {name: name for name in names}
        ranks = {name: rank for rank, name in enumerate(self.ranked, 1)}
        if count > _MAX_SHOWN:
            chosen = list(self.with_outcome) or self.ranked
            if len(chosen) >= _MAX_SHOWN:
                at = np.linspace(_AT_EACH_END - 1, len(chosen) - _AT_EACH_END, _BETWEEN + 2)
                between = [chosen[index] for index in at.round().astype(int)]
                chosen = [*chosen[:_AT_EACH_END], *between, *chosen[-_AT_EACH_END:]]
            names = tuple(name for name in names if name == self.baseline or name in chosen)
        return {name: f"#{ranks[name]} {name}" for name in names}

    def shown(self, sections: Mapping[str, Mapping[str, Any]] | None = None) -> "Runs":
        """Return a view of only the scenarios that a report shows, renamed to their `labels`.

        Args:
            sections: For each of those scenarios, the settings of its models by section.
        """
        labels = self.labels

        def relabelled(by_scenario: Mapping[str, Any]) -> dict[str, Any]:
            return {new: by_scenario[old] for old, new in labels.items() if old in by_scenario}

        manifest = {
            **self.manifest,
            "study": self.study | {"baseline": labels.get(self.baseline, self.baseline)},
            "scenarios": relabelled(self.manifest["scenarios"]),
            "outcome_regions": relabelled(self.manifest.get("outcome_regions", {})),
        }
        tables = self.tables
        if tuple(labels.values()) != self.scenarios:
            tables = {name: _Selection(table, labels) for name, table in tables.items()}
        shown = Runs(manifest, tables, relabelled(sections or {}))
        shown.labels = {label: label for label in labels.values()}
        return shown

    def has_band(self, scenario: str, most: int = _MAX_BANDS) -> bool:
        """Return whether a line gets a band. Among more than `most`, only the baseline's does."""
        return len(self.scenarios) <= most or scenario == self.baseline

    def settings_of(self, section: str) -> dict[str, Any]:
        """Return a model's settings in each of the scenarios that have that model."""
        return {name: own[section] for name, own in self.sections.items() if section in own}

    @property
    def featured(self) -> str:
        """The scenario for a figure that has room for only one."""
        return self.baseline if self.baseline in self.scenarios else self.scenarios[0]

    def outcomes(self, column: str, last_day_only: bool = False) -> dict[str, np.ndarray]:
        """Like `curves`, in the region by which the study compares scenarios."""
        found = self.curves(column, last_day_only, self.manifest["outcome_region"])
        # In a scenario that has no other region, it is the whole population.
        others = self.manifest.get("outcome_regions", {})
        for region in set(others.values()):
            there = self.curves(column, last_day_only, region)
            found |= {name: there[name] for name in others if others[name] == region}
        return found

    def ceilings(self, column: str) -> dict[str, float]:
        """Return, by scenario, the upper bound of a column's `outcomes`, or infinity."""
        if column == "incidence" or column.endswith("_per_100k"):
            most = 100_000.0
        elif column.endswith("_days"):
            most = len(self.dates)
        elif column == "triggered_regions":
            most = self.manifest["regions"] if self.study["outcome_region"] is None else 1
        elif column in ("population", "times_triggered") or column.endswith("cost"):
            most = np.inf
        else:  # it counts people
            sizes = self.outcomes("population", last_day_only=True)
            return {name: people.max() for name, people in sizes.items()}
        return dict.fromkeys(self.scenarios, most)

    def note_on_missing(self, known: Collection[str]) -> str:
        """Return a sentence to append that names the scenarios missing from `known`, if any."""
        lacking = [name for name in self.scenarios if name not in known]
        if not lacking:
            return ""
        where = some_of(lacking) if known else "any scenario"
        return f" This is not modelled, or not for everyone, in {where}."

    def words(self, column: str) -> str:
        """Return what the `outcomes` of a column are called in a sentence."""
        return column_words(column, self.study["outcome_region"])

    def curves(
        self, column: str, last_day_only: bool = False, region: str = WHOLE_POPULATION
    ) -> dict[str, np.ndarray]:
        """Return, by scenario, a region's daily column as (replicates, days), NaN if missing."""
        known = [name for name in self.manifest["columns"] if name not in KEY_COLUMNS]
        if not isinstance(column, str):
            raise InputError(
                f"Give the name of one column, such as {quote(self.outcome)}, and not "
                f"{quote(column)}. For several columns, make a call for each."
            )
        if column not in known:
            raise InputError(f"There is no column {quote(column)}. {suggest(column, known)}")
        dates = self.dates[-1:] if last_day_only else self.dates
        curves = np.full((len(self.scenarios), self.study["replicates"], len(dates)), np.nan)
        names = pa.array(self.scenarios)
        for rows in self.tables["daily"].batches([*KEY_COLUMNS, column]):
            day = (rows["date"].to_numpy() - dates[0]) // np.timedelta64(1, "D")
            wanted = (day >= 0) & pc.equal(rows["region"], region).to_numpy()
            scenario = pc.index_in(rows["scenario"], names).to_numpy()
            at = scenario[wanted], rows["replicate"].to_numpy()[wanted], day[wanted]
            curves[at] = rows[column].to_numpy()[wanted]
        return dict(zip(self.scenarios, curves, strict=True))

    def rows(self, table: str, **among: Sequence[Any]) -> pd.DataFrame:
        """Return the rows of a table in which each of the named columns has one of some values."""
        parts = []
        for rows in self.tables[table].batches():
            for column, values in among.items():
                rows = rows.filter(pc.is_in(rows[column], pa.array(values, rows[column].type)))
            parts.append(rows)
        return pa.concat_tables(parts).to_pandas() if parts else pd.DataFrame()

    def means(self, table: str, by: Sequence[str], column: str) -> pd.Series:
        """Return a column's mean over replicates, by scenario and by some other columns."""
        keys = ["scenario", *by]
        sums = None
        for rows in self.tables[table].batches([*keys, column]):
            rows = rows if sums is None else pa.concat_tables([sums, rows])
            sums = rows.group_by(keys, use_threads=False).aggregate([(column, "sum")])
            sums = sums.select([*keys, f"{column}_sum"]).rename_columns([*keys, column])
            sums = sums.cast(rows.schema)
        return pa.table(sums).to_pandas().set_index(keys)[column] / self.study["replicates"]


def modelled(curves: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return the curves of the scenarios that model them, which are those not entirely NaN."""
    return {name: values for name, values in curves.items() if not np.isnan(values).all()}
