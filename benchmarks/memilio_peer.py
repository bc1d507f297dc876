"""The commuting model in MEmilio's `osecir`, for settings under which the two coincide."""

from pathlib import Path

import memilio.simulation as mio
import numpy as np
from memilio.simulation import osecir

import epiloom

# osecir has one stay time for each state whatever its exit, and here no changing isolation.
COINCIDING = {
    "transmission": {0: 0.042, 5: 0.084, 60: 0.125, 80: 0.245},
    "seasonality": 0.2,
    "unisolated_carriers": [0.75, 0.75],
    "unisolated_infected": [0.3, 0.3],
    "latent_days": 3.2,
    "incubation_days": 5.2,
    "asymptomatic_days": 2,
    "asymptomatic_share": 0.2,
    "symptomatic_days": 7,
    "days_to_hospital": 7,
    "hospital_share": 0.06,
    "hospital_days": 6,
    "days_to_intensive": 6,
    "intensive_share": 0.15,
    "intensive_days": 14,
    "days_to_death": 14,
    "death_share": 0.2,
}
_AS_IN_OSECIR = {
    "TimeExposed": COINCIDING["latent_days"],
    "TimeInfectedNoSymptoms": COINCIDING["asymptomatic_days"],
    "TimeInfectedSymptoms": COINCIDING["symptomatic_days"],
    "TimeInfectedSevere": COINCIDING["hospital_days"],
    "TimeInfectedCritical": COINCIDING["intensive_days"],
    "RecoveredPerInfectedNoSymptoms": COINCIDING["asymptomatic_share"],
    "SeverePerInfectedSymptoms": COINCIDING["hospital_share"],
    "CriticalPerSevere": COINCIDING["intensive_share"],
    "DeathsPerCritical": COINCIDING["death_share"],
    "RelativeTransmissionNoSymptoms": 0.75,
    "RiskOfInfectionFromSymptomatic": 0.3,
    "MaxRiskOfInfectionFromSymptomatic": 0.3,
}
_TRANSMISSION = (0.042, 0.084, 0.084, 0.084, 0.125, 0.245)
_COMMUTER_WEIGHTS = np.array([0, 0, 1, 1, 0.33, 0])
# By state. MEmilio lets only the unisolated share of the infected travel, and isolates those again
# at work. The inverse cancels the first of the two.
_TRAVELS = np.array([1, 1, 1, 0, 1 / 0.3, 0, 0, 0, 1, 0])
_RISK = 0.6
_LEAST_SHARE = 4e-5  # of those of working age; links with fewer commuters are left out

mio.set_log_level(mio.LogLevel.Critical)


def coinciding_study(days: int, changes: dict[str, object]) -> epiloom.Study:
    """Return the example without triggers, and with the settings that MEmilio can follow."""
    plain = {"triggers": {}, "grid": {}, "baseline": "baseline", "levers": {"risk.*": _RISK}}
    plain |= {"days": days, "replicates": 1, "commuting.maps": 1, "commuting.red_share": 0.1}
    settings = {f"commuting.{key}": value for key, value in COINCIDING.items()}
    return epiloom.Study.example("commuter-testing").with_settings(plain | settings | changes)


def real_commuters(data: Path) -> np.ndarray:
    """Return the matrix of the 401 counties."""
    return np.loadtxt(data / "germany/mobility/commuter_migration_scaled.txt")


def start_of(study: epiloom.Study) -> tuple[np.ndarray, np.ndarray]:
    """Return our people by region, age group and state, and the contacts between age groups."""
    cohort = epiloom.Model(study).cohorts["commuting"]
    return cohort.save()["state"][2:].T, _RISK * cohort._blueprint.contacts.sum(axis=0)


def county(people: np.ndarray, contacts: np.ndarray) -> osecir.Model:
    """Return one county's model, starting on 15 April."""
    model = osecir.Model(len(people))
    for age, by_state in enumerate(people):
        group = mio.AgeGroup(age)
        for name, value in _AS_IN_OSECIR.items():
            getattr(model.parameters, name)[group] = value
        model.parameters.TransmissionProbabilityOnContact[group] = _TRANSMISSION[age]
        for state, count in zip(osecir.InfectionState.values(), by_state, strict=True):
            model.populations[group, state] = count
    model.parameters.StartDay = 104
    model.parameters.Seasonality.value = COINCIDING["seasonality"]
    model.parameters.ContactPatterns.cont_freq_mat[0].baseline = contacts
    return model


def run_county(people: np.ndarray, contacts: np.ndarray, days: int) -> np.ndarray:
    """Return one county's states at the end."""
    series = osecir.simulate(0, days, 0.1, county(people, contacts))
    return series.get_last_value().reshape(people.shape).sum(axis=0)


def without_thin_links(people: np.ndarray, commuters: np.ndarray) -> np.ndarray:
    """Keep the 31,000 largest of the 158,000 links, which spares MEmilio most of its work."""
    return commuters * (commuters > _LEAST_SHARE * _of_working_age(people))


def _of_working_age(people: np.ndarray) -> np.ndarray:
    return (people.sum(axis=2) @ _COMMUTER_WEIGHTS)[:, None]


def network(
    people: np.ndarray, contacts: np.ndarray, commuters: np.ndarray
) -> osecir.MobilitySimulation:
    """Return the simulation of all counties, which moves commuters twice a day."""
    graph = osecir.MobilityGraph()
    for region, own in enumerate(people):
        graph.add_node(region, county(own, contacts), 0, 0.5)
    shares = without_thin_links(people, commuters) / _of_working_age(people)
    by_row = np.outer(_COMMUTER_WEIGHTS, _TRAVELS).ravel()
    for home, work in zip(*np.nonzero(shares), strict=True):
        graph.add_edge(home, work, shares[home, work] * by_row)
    return osecir.MobilitySimulation(graph, 0, 0.5)


def states_at_end(simulation: osecir.MobilitySimulation) -> np.ndarray:
    """Return the people by region and state."""
    graph = simulation.graph
    last = [graph.get_node(i).property.result.get_last_value() for i in range(graph.num_nodes)]
    return np.reshape(last, (graph.num_nodes, -1, len(_TRAVELS))).sum(axis=1)
