"""The optimiser against SCIP on the case study, and on all of Germany against simple rules.

It needs the public data sets, from the folder that EPILOOM_DATA names.
"""

import sys
import tempfile

import numpy as np
from findings import COUNTRIES
from harness import Scorecard, median_seconds, one_core, timed

import epiloom
from aggregate.planning.analysis import planner, proof

SCIP_SECONDS = 60
MEASURES = ("measure.school_closure", "measure.venue_closure", "measure.event_ban")


def against_scip(card: Scorecard, outbreak: str) -> None:
    """Time SCIP until it first has a plan as cheap as ours, and then let it work on its bound."""
    study = epiloom.Study.example("ruhr-plan").with_settings({"planning.outbreak": outbreak})
    cost = study.optimize().cost
    ours = median_seconds(study.optimize, 15)
    problem = planner.make_problem(
        study._prepared.scenario("baseline").blueprints["planning"], 16, 7
    )
    model, variables, unit = proof.scip_model(problem, 7)
    model.setParam("limits/time", SCIP_SECONDS)
    reached, theirs = None, np.inf
    while model.getStatus() in ("unknown", "bestsollimit"):
        model.setParam("limits/bestsol", model.getNBestSolsFound() + 1 if theirs < np.inf else 1)
        model.optimize()
        theirs = proof.solution_of(problem, model, variables).cost if model.getNSols() else np.inf
        if reached is None and theirs <= cost + 1:
            reached = model.getSolvingTime()
    gap = 1 - model.getDualbound() * unit / theirs
    card.note(f"{outbreak}: epiloom", f"{cost:,.0f} in {1e3 * ours:.0f} ms")
    card.note(
        f"{outbreak}: SCIP",
        f"{theirs:,.0f}, {'never ours' if reached is None else f'ours after {reached:.1f} s'}; "
        f"a gap of {100 * gap:.2f} % after {model.getSolvingTime():.0f} s",
    )
    card.at_least(f"{outbreak}: SCIP's time over ours", (reached or SCIP_SECONDS) / ours, 100)


def germany() -> epiloom.Study:
    """Return 90 days from 19 October 2020, with the case study's measures and costs, and R at 2."""
    section = {
        "data": "public",
        "cases": COUNTRIES["Germany"]["cases"],
        "contact_rate": 0.2,
        "measures": epiloom.Study.example("ruhr-plan").get("planning.measures"),
    }
    changes = {"planning": section, "start": "2020-10-19", "days": 90, "outcome": "cost"}
    return epiloom.Study.example("ruhr-plan").with_settings(changes)


def best_threshold_rule(study: epiloom.Study) -> tuple[str, float]:
    """Try local and national triggers at many thresholds, with each set of measures."""
    sets = {
        f"measures={n:03b}": [m for i, m in enumerate(MEASURES) if n >> i & 1] for n in range(1, 8)
    }
    level = "triggers.rule.levels.0"
    grid = {
        "set": {name: {f"{level}.{m}": 1 for m in own} for name, own in sets.items()},
        f"{level}.above": [0, 10, 20, 35, 50, 75, 100, 150, 200, 300, 500, 1000],
        "triggers.rule.scope": ["local", "national"],
    }
    trigger = {"indicator": "infected_per_100k", "levels": [{"above": 0}]}
    changes = {"triggers.rule": trigger, "grid": grid, "region_rows": "none"}
    best = study.with_settings(changes).run().summary().iloc[-1]
    return best["scenario"], best["mean"]


def all_counties(card: Scorecard) -> None:
    """Time the whole call, with reading the files and writing the report."""
    with tempfile.TemporaryDirectory() as folder:
        seconds, result = timed(lambda: germany().optimize(folder))
    card.at_most("401 counties x 3 measures x 90 days, seconds", seconds, 60)
    others = result.summary().set_index("plan")["cost"].drop("plan").to_dict()
    others |= dict([best_threshold_rule(germany())])
    card.note("The plan's cost", f"{result.cost:,.0f}")
    for name, cost in others.items():
        card.at_least(f"Cost over the plan's: {name}", cost / result.cost, 1)


def main() -> None:
    """Print the figures, and fail if a target is missed."""
    card = Scorecard("pyscipopt")
    with one_core():
        for outbreak in ("Mülheim", "Essen"):
            against_scip(card, outbreak)
    all_counties(card)
    sys.exit(card.missed)


if __name__ == "__main__":
    main()
