"""The example `outbreak` beside the article's model, in turns on one core."""

import statistics
import sys
from functools import partial

from harness import Scorecard, one_core, timed

import epiloom

ROUNDS = 9
NO_MEASURES = {"timetable": None, "scenarios": {}, "days": 365}


def run(study: epiloom.Study, replicate: int) -> int:
    """Draw a population, run it, and return the number of infections."""
    model = epiloom.Model(study, replicate=replicate)
    model.run()
    return int(model.daily["new_infections"].sum())


def main() -> bool:
    """Time small and large outbreaks. An infection's cost is the difference over the infections."""
    card = Scorecard()
    outbreak, article = map(epiloom.Study.example, ("outbreak", "baden-wuerttemberg"))
    studies = {
        "outbreak, small": outbreak.with_settings(
            {"people.r0": 0.9, "people.initial_infections": 80}
        ),
        "outbreak, large": outbreak,
        "article, small": article,
        "article, large": article.with_settings(NO_MEASURES),
    }
    for study in studies.values():
        run(study, 0)  # to compile, and to solve for R0
    fresh = epiloom.Study.example("outbreak")
    card.note("reading outbreak and solving for its R0", f"{timed(fresh.check)[0]:.1f} s")

    runs: dict[str, list[tuple[float, int]]] = {name: [] for name in studies}
    for replicate in range(1, ROUNDS + 1):
        for name, study in studies.items():
            runs[name].append(timed(partial(run, study, replicate)))
    seconds, infections = {}, {}
    for name, measured in runs.items():
        seconds[name], infections[name] = map(statistics.median, zip(*measured, strict=True))
        card.note(name, f"{seconds[name] * 1e3:,.1f} ms, {infections[name]:,.0f} infections")
    card.at_most("outbreak, small: ms with its build", seconds["outbreak, small"] * 1e3, 40)

    each = {}
    for model in ("outbreak", "article"):
        large, small = f"{model}, large", f"{model}, small"
        each[model] = (seconds[large] - seconds[small]) / (infections[large] - infections[small])
        card.note(f"{model}: an infection", f"{each[model] * 1e6:.2f} µs")
    card.at_most(
        "an infection of outbreak over the article's", each["outbreak"] / each["article"], 2
    )
    return card.missed


if __name__ == "__main__":
    with one_core():
        sys.exit(main())
