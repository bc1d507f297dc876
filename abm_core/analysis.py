"""The contract for a model's own analysis, such as an optimiser or a staged fit.

The model computes `Findings` and draws them. The command takes care of workers, the output folder,
the manifest and the result class.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from abm_core.draws import Key

Frames = Mapping[str, pd.DataFrame]


class AnalysisContext(NamedTuple):
    """The inputs of a model's own analysis.

    Attributes:
        blueprint: The model's blueprint in the chosen scenario.
        key: The key from which the analysis derives its random numbers.
        steps: The length of each Metropolis chain, if the analysis samples a posterior.
        chains: The number of such chains.
        for_report: Whether a report is written, so that tables which only it shows are needed.
    """

    blueprint: Any
    key: Key
    steps: int
    chains: int
    for_report: bool


# `parallel_map(title, function, count)` returns `function(context, n)` for each n below `count`,
# computed on all workers. The function must be at module level. The title labels the progress bar.
ParallelMap = Callable[[str, Callable[[AnalysisContext, int], Frames], int], list[Frames]]


@dataclass(frozen=True)
class Findings:
    """The output of a model's own analysis.

    Attributes:
        facts: The contents of its JSON file, such as `fit.json`.
        tables: Its tables by name, among which `summary` is the main result.
        changes: New values by study key, which put the findings into a runnable study. A DataFrame
            is written as a CSV file named after the last part of its key.
        topics: Descriptions of the method by topic, for the last section of the report.
        warnings: What to know before trusting the findings.
        resolved_warnings: Warnings of the blueprint that the analysis has made obsolete.
    """

    facts: dict[str, Any]
    tables: Frames
    changes: Mapping[str, Any] = field(default_factory=dict)
    topics: Mapping[str, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    resolved_warnings: Sequence[str] = ()


class Analysis(NamedTuple):
    """A model's own implementation of a command.

    Attributes:
        run: Carries out the analysis.
        report: The name of a module with `answer(findings)`, `draw(ax, findings)` and
            `sections(findings)`. It is imported on first use, since it loads matplotlib.
        subject: The subtitle of the report.
        files: The files that it writes besides its tables. The command refuses at the start to
            overwrite a user's files of these names.
    """

    run: Callable[[AnalysisContext, ParallelMap], Findings]
    report: str
    subject: str
    files: tuple[str, ...] = ()
