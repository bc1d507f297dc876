"""100 days of `hamburg-in-germany` at full size, beside Covasim's 100,000 people, on one core."""

import statistics
import sys
from functools import partial

from harness import Scorecard, one_core, timed
from peers import run_covasim

import epiloom

ROUNDS = 5
SCENARIOS = ("baseline", "commuter_tests", "test_and_trace")


def run_epiloom(study: epiloom.Study, scenario: str, replicate: int) -> int:
    """Draw Hamburg's people, run the country, and return how many of them were infected."""
    model = epiloom.Model(study, scenario, replicate)
    model.run()
    return int(model.daily.query("region == '02000'")["new_infections"].sum())


def main() -> bool:
    """Time them in turns, on the real counties."""
    card = Scorecard("covasim")
    study = epiloom.Study.example("hamburg-in-germany").with_settings({"commuting.data": "public"})
    contenders = {name: partial(run_epiloom, study, name) for name in SCENARIOS}
    contenders["Covasim"] = partial(run_covasim, "baseline")
    rounds = [
        {name: timed(partial(run, number)) for name, run in contenders.items()}
        for number in range(ROUNDS + 1)
    ][1:]  # the first warms up
    seconds = {}
    for name in contenders:
        seconds[name], infected = map(
            statistics.median, zip(*(r[name] for r in rounds), strict=True)
        )
        card.note(name, f"{seconds[name]:.2f} s, {infected:,.0f} infected")
    for name in SCENARIOS:
        card.at_least(f"{name}: times as fast as Covasim", seconds["Covasim"] / seconds[name], 1)
    return card.missed


if __name__ == "__main__":
    with one_core():
        sys.exit(main())
