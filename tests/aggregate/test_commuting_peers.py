"""The real counties, against MEmilio and against the article's findings."""

import numpy as np
import pytest

import epiloom
from aggregate.commuting.disease import STATES
from tests.support.studies import finished


@pytest.fixture(scope="module")
def peer():
    return pytest.importorskip("benchmarks.memilio_peer")


def last_day(study):
    daily = finished(study).daily
    return daily[daily.date == daily.date.max()].set_index("region")[list(STATES)]


def test_one_county_agrees_with_osecir(peer):
    study = peer.coinciding_study(60, {"commuting.only": "Hamburg", "commuting.red_share": 1})
    people, contacts = peer.start_of(study)
    expected = peer.run_county(people[0], contacts, 60)
    assert last_day(study).loc["all"].to_numpy() == pytest.approx(expected, rel=1e-3)


def test_the_real_network_agrees_with_memilios_mobility_simulation(peer, real_data, tmp_path):
    study = peer.coinciding_study(30, {"commuting.data": "public"})
    people, contacts = peer.start_of(study)
    commuters = peer.without_thin_links(people, peer.real_commuters(real_data))
    np.savetxt(tmp_path / "commuters.txt", commuters, "%g")
    simulation = peer.network(people, contacts, commuters)
    simulation.advance(30)
    expected = peer.states_at_end(simulation)
    ours = last_day(study.with_settings({"commuting.commuters": tmp_path / "commuters.txt"}))
    assert ours.loc["all"].to_numpy() == pytest.approx(expected.sum(axis=0), rel=0.01)
    errors = np.abs(ours.drop("all").infected / expected[:, STATES.index("infected")] - 1)
    assert errors.quantile(0.9) < 0.05


def test_the_articles_findings_hold_on_the_real_counties(real_data):
    changes = {"commuting.data": "public", "commuting.red_share": 42 / 401, "replicates": 15}
    names = [f"{lockdown} T{tests} D1W" for lockdown in ("L+", "L") for tests in (0, 1, 2, 5)]
    study = epiloom.Study.example("commuter-testing").with_settings(changes | {"days": 30})
    daily = study.with_settings({"region_rows": "none"}).run(scenarios=names, workers=1).daily
    last = daily[daily.date == daily.date.max()].groupby("scenario")
    incidence, locked = last.incidence.median(), last.triggered_regions.median()
    assert 2.5 < incidence["L+ T5 D1W"] < 7.5
    for tests in (0, 1, 2, 5):
        assert incidence[f"L+ T{tests} D1W"] < incidence[f"L T{tests} D1W"]
        assert locked[f"L+ T{tests} D1W"] < locked[f"L T{tests} D1W"]
    assert min(locked["L T0 D1W"], locked["L T1 D1W"]) >= 2 * 42
