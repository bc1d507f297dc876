import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epiloom
from abm_core.cohort import Blueprint
from abm_core.levers import Lever
from abm_core.regional import RegionalCohort
from abm_core.settings import Settings
from epiloom.config.registry import MODELS, ModelKind
from populations.regions import Regions
from tests.support.hybrids import city
from tests.support.regions import by_region, three_regions
from tests.support.studies import finished, plain, small

TWO = Regions("the script", ("a", "b"), ("a", "b"), np.array([[100_000.0], [300_000.0]]))


class ScriptSettings(Settings):
    """The `load` of each region at the start of each day."""

    a: tuple[float, ...] = ()
    b: tuple[float, ...] = ()


class Script(RegionalCohort):
    def __init__(self, model, settings):
        super().__init__(model, TWO, ScriptBlueprint.states)
        self.loads = np.array([[*given, *[0] * 99][:99] for given in (settings.a, settings.b)])

    def take_steps(self, first, last):
        for lever in ("first", "second"):
            self.history[lever][first:last] = self.levers[lever]

    def count(self, state):
        return self.loads[:, self.model.hour // 24]

    def infect(self, people):
        self.loads[:, self.model.hour // 24] += people


class ScriptBlueprint(Blueprint):
    regions, states, inhabitants = TWO.keys, ("load", "first", "second"), 400_000
    levers = (Lever("first"), Lever("second", 0, 5))

    def __init__(self, settings, start, days, inputs):
        self.settings = settings

    def describe(self):
        return {}

    def memory_needed(self):
        return 1

    def build(self, model, seeds, shared):
        return Script(model, self.settings)


@pytest.fixture(scope="module")
def scripted(tmp_path_factory):
    file = tmp_path_factory.mktemp("script") / "study.toml"
    file.write_text("format = 1\nstart = 2020-01-01\ndays = 1\nreplicates = 1\n[script]\n")

    def study(a, b="", changes=None, **trigger):
        """Loads are given as a digit a day."""
        trigger = {"indicator": "load", "levels": [{"above": 1, "first": 0}]} | trigger
        script = {"a": [*map(int, a)], "b": [*map(int, b)]}
        own = {"days": len(a), "script": script, "triggers.test": trigger}
        return epiloom.Study.load(file).with_settings(own | (changes or {}))

    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(
            MODELS, "script", ModelKind(ScriptSettings, ScriptBlueprint, ScriptBlueprint.build)
        )
        yield study


def in_force(study, region="a"):
    return "".join(".X"[v == 0] for v in by_region(finished(study).daily, "first")[region])


@pytest.mark.parametrize(
    ("loads", "trigger", "expected"),
    [
        ("0122100", {}, "..XX..."),
        ("0200000", {"delay_days": 3}, "....X.."),
        ("0200000", {"minimum_days": 3}, ".XXX..."),
        ("020020000", {"minimum_days": 3}, ".XXXXXX.."),
        ("020020000", {"minimum_days": 3, "renew": False}, ".XXXX...."),
        ("022022200", {"above_days": 3}, "......X.."),
        ("020020000", {"below_days": 3}, ".XXXXXX.."),
        ("2220000", {"delay_days": 2, "minimum_days": 2}, "..XX..."),
        ("2200020", {"delay_days": 9, "active_at_start": True}, "XX....."),
        ("0200000", {"enabled": False}, "......."),
    ],
)
def test_timing(scripted, loads, trigger, expected):
    assert in_force(scripted(loads, **trigger)) == expected


@given(
    loads=st.text("012", min_size=1, max_size=40),
    above=st.integers(0, 3),
    below=st.integers(0, 3),
    delay=st.integers(0, 4),
    minimum=st.integers(0, 5),
)
def test_a_measure_never_lapses_while_the_indicator_stays_above(
    scripted, loads, above, below, delay, minimum
):
    timing = dict(above_days=above, below_days=below, delay_days=delay, minimum_days=minimum)
    days = in_force(scripted(loads, **timing))
    for day in range(1, len(loads)):
        assert not (days[day - 1 : day + 1] == "X." and loads[day] == "2")
    assert all(len(spell) >= minimum for spell in days.split(".")[:-1] if spell)
    assert "X" not in days[: (loads + "2").index("2") + delay]
    if "2" * (above + 1) in loads[: max(len(loads) - delay, 0)]:
        assert "X" in days


def test_levels_have_clocks_of_their_own_and_include_those_below(scripted):
    levels = [{"above": 1, "first": 0.5, "second": 2}, {"above": 5, "first": 0.2}]
    study = scripted("02060000", levels=levels, minimum_days=4)
    result = study.run(workers=1)
    assert by_region(result.daily, "first").a.tolist() == [1, 0.5, 0.5, 0.2, 0.2, 0.2, 0.2, 1]
    assert by_region(result.daily, "second").a.tolist() == [0, 2, 2, 2, 2, 2, 2, 0]
    spells = result.table("triggers")
    assert [(s.region, s.level, s.to.day) for s in spells.itertuples()] == [
        ("a", 1, 3),
        ("a", 2, 7),
    ]
    assert spells["from"].dt.day.tolist() == [2, 4]
    last = result.daily.query("region == 'all'").iloc[-1]
    assert (last.triggered_days, last.times_triggered, last.triggered_regions) == (1.5, 1, 0)


def test_scope_and_relative_thresholds(scripted):
    loads = "0200", "0024"
    assert in_force(scripted(*loads), "b") == "..XX"
    assert in_force(scripted(*loads, indicator="load_per_100k"), "b") == "...X"
    assert in_force(scripted(*loads, scope="national"), "b") == ".XXX"
    assert in_force(scripted(*loads, scope="national", indicator="load_per_100k")) == "...."
    assert in_force(scripted(*loads, regions="a"), "b") == "...."
    across = scripted(*loads, scope="national", watch="a", regions="b")
    assert (in_force(across, "a"), in_force(across, "b")) == ("....", ".X..")


def test_a_trigger_only_tightens_and_draws_its_ranges_once_a_replicate(scripted):
    levels = [{"above": 1, "first": "0.2 to 0.4", "second": "1 to 3"}]
    planned = {"levers.first": {"value": 0.1, "from": "2020-01-03"}, "replicates": 30}
    daily = scripted("222", changes=planned, levels=levels).run(workers=1).daily
    first, second = (
        daily.query("region == 'a'")[c].to_numpy().reshape(30, 3) for c in ("first", "second")
    )
    assert (first[:, 2] == 0.1).all()
    assert (first[:, 0] == first[:, 1]).all()
    assert (first[:, 0] - 0.2) * 10 == pytest.approx(second[:, 0] - 1)
    assert 0.2 < first[:, 0].min() < 0.25 < 0.35 < first[:, 0].max() < 0.4


@pytest.mark.parametrize(
    ("trigger", "message"),
    [
        ({"indicator": "lode"}, 'Did you mean "load"'),
        ({"levels": [{"first": 0}]}, "needs a threshold"),
        ({"levels": [{"above": 2}, {"above": 1}]}, "higher than the one before"),
        ({"levels": [{"above": 2, "frist": 0}]}, 'levels.0: .*Did you mean "first"'),
        ({"levels": [{"above": 2, "first": "0.5 to 0.2"}]}, "has to rise"),
        ({"levels": [{"above": 2, "first": [1]}]}, "Write a number"),
        ({"regions": "c"}, 'no region "c"'),
        ({"watch": "a"}, "needs scope"),
    ],
)
def test_wrong_triggers_are_refused(scripted, trigger, message):
    with pytest.raises(epiloom.InputError, match=message):
        scripted("0", **trigger).check()


SCHOOLS = {"minimum_days": 14, "levels": [{"above": 50, "open.school": 0}]}


def test_the_same_lines_close_schools_for_people_and_for_regions(tmp_path):
    people = small({"timetable": None, "people.size": 20_000, "people.initial_infections": 4})
    regions = three_regions(tmp_path, {"commuting.only": "City", "commuting.green_incidence": 30})
    for study in (people.with_settings({"days": 60}), regions):
        free = finished(study).daily
        model = epiloom.Model(study.with_settings({"triggers.schools": SCHOOLS}))
        is_open = []
        while model.running:
            model.step()
            is_open.append(model.lever("open.school") if model.running else is_open[-1])
        passed = int(np.argmax(free.incidence > 50)) + 1
        assert passed > 1
        assert is_open[: 24 * (passed + 14)] == [1] * 24 * passed + [0] * 24 * 14
        assert model.daily.new_infections[:passed].equals(free.new_infections[:passed])
        assert model.daily.new_infections.sum() < free.new_infections.sum()


def test_hospital_occupancy_keeps_a_measure_in_force_every_hour(tmp_path):
    trigger = {
        "indicator": "hospital",
        "minimum_days": 3,
        "levels": [{"above": 0.1, "risk.*": 0.9}],
    }
    model = epiloom.Model(three_regions(tmp_path, {"triggers.beds": trigger}))
    while model.running:
        model.step()
        assert model.lever("risk.home", "01") == 0.9


@pytest.mark.parametrize("resolution", ["people", "compartments"])
def test_a_trigger_on_a_stage_can_be_active_at_the_start(resolution):
    trigger = {"indicator": "symptomatic", "active_at_start": True, "delay_days": 7}
    trigger |= {"levels": [{"above": 10, "open.school": 0}]}
    settings = {"people.initial_stage": "symptomatic", "people.resolution": resolution}
    model = epiloom.Model(plain(settings | {"triggers.schools": trigger}))
    model.run(hours=9)
    assert model.lever("open.school") == 0


@pytest.mark.parametrize("indicator", ["incidence", "new_cases"])
def test_the_regions_of_a_hybrid_can_make_a_national_trigger_active_at_the_start(
    tmp_path, indicator
):
    trigger = {"indicator": indicator, "scope": "national", "active_at_start": True}
    trigger |= {"delay_days": 7, "levels": [{"above": 0.1, "risk.work": 0}]}
    model = epiloom.Model(city(tmp_path, {"triggers.t": trigger}))
    model.step()
    assert model.lever("risk.work") == 0
