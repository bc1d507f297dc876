"""A new compartmental model, which then runs, calibrates and reports like the others."""

from pathlib import Path

import epiloom


@epiloom.register("sirs")
class SIRS(epiloom.Compartments):
    """Immunity that wanes, in regions that commuters join."""

    states = ("susceptible", "infected", "recovered")
    levers = ("contacts",)

    transmission: float = 0.3  # each of these is a key of the section [sirs]
    infectious_days: float = 5
    immune_days: float = 120

    def start(self, now):
        """Infect one in 10,000."""
        return {"infected": now.population / 10_000}

    def flows(self, now, levers):
        """Return the people a day who change their state."""
        here = now.infected / now.population
        met = here + now.commuters @ here / now.population / 3  # commuters meet a third more
        force = self.transmission * levers["contacts"] * met
        return {
            ("susceptible", "infected"): force * now.susceptible,
            ("infected", "recovered"): now.infected / self.infectious_days,
            ("recovered", "susceptible"): now.recovered / self.immune_days,
        }


Path("sirs-cases.csv").write_text("date,cumulative_cases\n2021-01-15,1290\n2021-01-30,12000\n")
Path("sirs.toml").write_text("""
format = 1
start = 2021-01-01
days = 120
replicates = 1
sirs.only = "Saarland"
scenarios.fewer_contacts = { contacts = 0.8 }

[calibration]
observed = "sirs-cases.csv"
samples = 40
fresh_replicates = 1
parameters = { "sirs.transmission" = [0.25, 0.45] }
""")
fit = epiloom.Study.load("sirs.toml").calibrate()
print(fit.parameters)
print(fit.study.run("sirs-results", overwrite=True).summary())
