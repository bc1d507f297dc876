"""Small random planning problems, and their true optimum by trying every plan in numpy."""

from itertools import groupby, product

import numpy as np

import epiloom

SHAPES = [
    (2, 2, 3),
    (1, 3, 4),
    (3, 2, 2),
    (2, 1, 6),
    (1, 2, 7),
    (2, 3, 2),
]  # measure, district, day


class Instance:
    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.shape = measures, districts, detailed = SHAPES[seed % len(SHAPES)]
        self.days = detailed + (0 if seed % 2 else int(rng.integers(2, 7)))
        self.sizes = rng.integers(20_000, 600_000, districts).astype(float)
        self.rates = rng.uniform(0, 0.15, (districts,) * 2) + np.diag(
            rng.uniform(0.3, 0.7, districts)
        )
        self.effects = rng.dirichlet(np.ones(measures)) * rng.uniform(0.25, 0.5)
        self.costs = self.effects * rng.uniform(2, 8, measures)
        self.shortest = 2 if seed % 5 == 0 else 1
        self.share, self.price = rng.uniform(0.005, 0.2), 10 ** rng.uniform(0.7, 2.3)
        self.covers = "horizon" if seed % 4 == 0 else "detailed days"
        self.cap = None

    def study(self, folder):
        rows = "".join(f"d{i},{size}\n" for i, size in enumerate(self.sizes))
        (folder / "districts.csv").write_text(f"key,population\n{rows}")
        np.savetxt(folder / "rates.txt", self.rates)
        measures = {
            f"m{i}": {"effect": effect, "cost": cost, "minimum_days": self.shortest}
            for i, (effect, cost) in enumerate(zip(self.effects, self.costs, strict=True))
        }
        section = {
            "regions": folder / "districts.csv",
            "contact_rates": folder / "rates.txt",
            "outbreak": "d0",
            "outbreak_share": self.share,
            "measures": measures,
            "infection_cost": self.price,
            "detailed_days": self.shape[2],
            "max_daily_deaths": self.cap,
            "cap_covers": self.covers,
        }
        return epiloom.Study.example("ruhr-plan").with_settings(
            {"planning": section, "days": self.days}
        )

    def live(self, effect, susceptible, infected):
        """Equations 7 and 8, for many plans at once."""
        open_share = 1 - effect[:, :, None] - effect[:, None, :]
        new = susceptible * (self.rates * open_share * infected[:, None, :]).sum(axis=2)
        return susceptible - new, 0.9 * infected + new

    def all_plans(self):
        """Return the cost and the most deaths in a capped day, of every plan."""
        from scipy.optimize import linprog

        measures, districts, detailed = self.shape
        series = [
            days
            for days in product((0, 1), repeat=detailed)
            if all(len(list(run)) >= self.shortest for on, run in groupby(days) if on)
        ]
        plans = np.array(list(product(series, repeat=measures * districts))).reshape(
            -1, *self.shape
        )
        infected = np.tile(self.share * (np.arange(districts) == 0), (len(plans), 1))
        state, deaths = (1 - infected, infected), np.zeros(len(plans))
        cost = np.einsum("pmdt,m,d->p", plans, self.costs, self.sizes)
        for day in range(detailed):
            deaths = np.maximum(deaths, 0.006 * state[1] @ self.sizes)
            state = self.live(np.einsum("pmd,m->pd", plans[..., day], self.effects), *state)
            cost = cost + self.price * state[1] @ self.sizes
        if self.days == detailed:
            return cost, deaths
        # The later intensities act only through their summed effect, so a grid over that will do.
        outcomes = []
        for effect in np.linspace(0, self.effects.sum() * (1 - 1e-12), 41):
            cheapest = linprog(self.costs, A_eq=[self.effects], b_eq=[effect], bounds=(0, 1)).fun
            later, own, most = (
                state,
                cost + cheapest * self.sizes.sum() * (self.days - detailed),
                deaths,
            )
            for _ in range(self.days - detailed):
                if self.covers == "horizon":
                    most = np.maximum(most, 0.006 * later[1] @ self.sizes)
                later = self.live(np.full_like(infected, effect), *later)
                own = own + self.price * later[1] @ self.sizes
            outcomes.append((own, most))
        return np.concatenate(outcomes, axis=1)
