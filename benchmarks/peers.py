"""Other simulators, each building 100,000 people and running them for 100 days from 50 infected."""

import covasim
from epiworldpy import epimodels

PEOPLE, DAYS, INFECTED = 100_000, 100, 50

# Transmission that gives outbreaks of the size of ours: some 300 infections, or over 60,000.
COVASIM_BETA = {"baseline": 0.0047, "large": 0.0125}
EPIWORLD_RATE = {"baseline": 0.0092, "large": 0.029}


def run_covasim(outbreak: str, seed: int) -> int:
    """Return the number of people ever infected in Covasim's hybrid population."""
    simulation = covasim.Sim(
        pop_size=PEOPLE,
        pop_type="hybrid",
        pop_infected=INFECTED,
        n_days=DAYS,
        beta=COVASIM_BETA[outbreak],
        rand_seed=seed,
        verbose=0,
    )
    simulation.run()
    return int(PEOPLE - simulation.results["n_naive"][-1])


def run_epiworld(outbreak: str, seed: int) -> int:
    """Return the number of people ever infected in epiworld's SEIR model on a small world."""
    model = epimodels.ModelSEIR("covid", INFECTED / PEOPLE, EPIWORLD_RATE[outbreak], 4.6, 1 / 9)
    model.agents_smallworld(PEOPLE, 10, False, 0.1)
    model.verbose_off()
    model.run(DAYS, seed)
    return int(PEOPLE - model.get_db().get_today_total()["counts"][0])
