"""A model with a closed form, so that the general tools can be checked exactly."""

import numpy as np

import epiloom
from abm_core.cohort import Blueprint, Cohort, CohortCounts
from abm_core.draws import uniforms
from abm_core.levers import Lever
from abm_core.settings import Settings
from epiloom.config.registry import MODELS, ModelKind


class CurveSettings(Settings):
    """New cases on day t are `level` + `slope` t + `steps`, times the lever, plus noise."""

    level: float = 10
    slope: float = 0
    steps: int = 0
    idle: float = 0
    noise: float = 0
    x1: float = 0
    x2: float = 0
    x3: float = 0


class Curve(Cohort):
    def __init__(self, model, settings, seeds):
        super().__init__(model)
        s, days = settings, np.arange(model.end_hour // 24)
        if s.level < 0:
            raise epiloom.InputError("The level is negative.")
        self.cases = (
            s.level + s.slope * days + s.steps + s.noise * (uniforms(seeds.epidemic, 1) - 0.5)
        )
        self.ishigami = np.sin(s.x1) * (1 + 0.1 * s.x3**4) + 7 * np.sin(s.x2) ** 2 + 0 * days
        self.factor = np.ones(len(days))

    def apply(self, levers):
        self.factor[self.model.hour // 24 :] = levers.by_name["damping"][0]

    def advance_to(self, hour):
        pass

    def report(self):
        cases, days = (self.cases * self.factor)[:, None], self.model.hour // 24
        counts = {"new_infections": cases, "new_cases": cases, "ishigami": self.ishigami[:, None]}
        return CohortCounts(
            np.array([100_000]), np.array([0]), {k: v[:days] for k, v in counts.items()}
        )

    def infect(self, people):
        self.cases[self.model.hour // 24] += people[0]

    def save(self):
        return {"factor": self.factor.copy()}

    def restore(self, saved):
        self.factor = saved["factor"].copy()


class CurveBlueprint(Blueprint):
    regions, levers, states, inhabitants = ("all",), (Lever("damping"),), ("ishigami",), 100_000

    def __init__(self, settings, start, days, inputs):
        self.settings = settings

    def describe(self):
        return {}

    def memory_needed(self):
        return 1

    def build(self, model, seeds, shared):
        return Curve(model, self.settings, seeds)


def curve_study(folder, monkeypatch):
    """Twenty days, observed without noise at level 30 and slope 2."""
    monkeypatch.setitem(
        MODELS, "curve", ModelKind(CurveSettings, CurveBlueprint, CurveBlueprint.build)
    )
    rows = (f"2020-01-{day + 1:02},{30 + 2 * day}\n" for day in range(20))
    (folder / "cases.csv").write_text("date,new_cases\n" + "".join(rows))
    (folder / "study.toml").write_text(
        "format = 1\nstart = 2020-01-01\ndays = 20\nreplicates = 1\n[curve]\nslope = 2\n"
        '[calibration]\nobserved = "cases.csv"\nfresh_replicates = 2\nsamples = 60\n'
    )
    return epiloom.Study.load(folder / "study.toml")
