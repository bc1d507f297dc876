"""The scheduler and the general tools, with a cohort that has nothing to do with people."""

import mesa
import numpy as np
import pytest

import epiloom
from abm_core.cohort import Blueprint, Cohort, CohortCounts
from abm_core.levers import Lever
from abm_core.settings import Settings
from epiloom.config.registry import MODELS, ModelKind


class TapSettings(Settings):
    rate: int = 1


class Taps(Cohort):
    """Two regions in which `rate` people an hour become cases, times the lever `flow`."""

    def __init__(self, model, rate):
        super().__init__(model)
        self.rate, self.stops = rate, []
        self.hourly = np.zeros((model.end_hour, 2))

    def apply(self, levers):
        self.flow = levers.by_name["flow"][[levers.regions.index(r) for r in ("north", "south")]]

    def advance_to(self, hour):
        self.stops.append(hour)
        self.hourly[self.model.hour : hour] = self.rate * self.flow

    def report(self):
        daily = self.hourly.reshape(-1, 24, 2).sum(axis=1)[: self.model.hour // 24]
        counts = {"new_infections": daily, "new_cases": daily, "drained": daily.cumsum(axis=0)}
        return CohortCounts(np.array([400, 600]), np.array([1, 2]), counts)

    def infect(self, people):
        self.hourly[self.model.hour] += people

    def save(self):
        return {"hourly": self.hourly.copy()}

    def restore(self, saved):
        self.hourly = saved["hourly"].copy()


class TapBlueprint(Blueprint):
    regions, levers, states, inhabitants = ("north", "south"), (Lever("flow"),), ("drained",), 1000

    def __init__(self, settings, start, days, inputs):
        self.rate = settings.rate

    def describe(self):
        return {"Taps": "two"}

    def memory_needed(self):
        return 1

    def build(self, model, seeds, shared):
        return Taps(model, self.rate)


@pytest.fixture
def study(monkeypatch, tmp_path):
    monkeypatch.setitem(MODELS, "taps", ModelKind(TapSettings, TapBlueprint, TapBlueprint.build))
    (tmp_path / "t.csv").write_text("date,region,flow\n2020-01-03,south,0\n")
    (tmp_path / "study.toml").write_text(
        'format = 1\nstart = 2020-01-01\ndays = 9\nreplicates = 2\ntimetable = "t.csv"\n[taps]\n'
        '[scenarios.double]\n"taps.rate" = 2\n'
    )
    return epiloom.Study.load(tmp_path / "study.toml")


def test_a_new_model_runs_and_reports_after_one_line_of_registration(study, tmp_path):
    result = study.run(tmp_path / "out")
    daily = result.daily.query("scenario == 'baseline' and replicate == 0 and region == 'all'")
    assert daily.new_cases.tolist() == [48, 48] + [24] * 7
    assert daily.cumulative_cases.iloc[-1] == 3 + 264
    assert daily.incidence.tolist()[-3:] == [21_600, 19_200, 16_800]
    assert result.daily.query("region == 'south'").new_cases.tolist()[:3] == [24, 24, 0]
    assert result.summary().difference.tolist() == [26_400, 0]
    assert result.table("levers").region.unique().tolist() == ["south"]


def test_two_cohorts_share_a_run_and_add_up(study):
    daily = study.with_settings({"people.size": 500, "levers.flow": 0}).run(workers=1).daily
    assert not daily.drained.any()
    daily = daily.query("region == 'all'")
    assert (daily.population >= 1500).all()
    assert {"drained", "susceptible"} <= set(daily)


def test_the_clock_stops_only_where_something_must_meet(study):
    class Weekly(mesa.Agent):
        every_hours = 168

        def step(self):
            if self.model.hour:
                self.model.impose({"flow": 0.5}, by=self, regions="north")

    model = epiloom.Model(study.with_settings({"region_rows": "none"}))
    Weekly(model)
    model.run()
    assert model.cohorts["taps"].stops == [1, 48, 168, 169, 216]
    assert model.daily.new_cases.tolist() == [48, 48, 24, 24, 24, 24, 24, 12, 12]
