"""The contract for a model's own analysis, such as an optimiser or a staged fit.

The model works out `Findings` and draws them. Folders, manifests and workers are not its concern.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from abm_core.draws import Key

Frames = Mapping[str, pd.DataFrame]


class AnalysisContext(NamedTuple):
    """What an analysis works from.

    Attributes:
        blueprint: Its model's, in the scenario that was asked for.
        key: Of its draws.
        steps: Of each chain, should it sample.
        chains: How many.
        for_report: Whether to work out what only the report shows too.
    """

    blueprint: Any
    key: Key
    steps: int
    chains: int
    for_report: bool


# Calls a module's function with the brief and each number below a count, on all workers.
ShareOut = Callable[[str, Callable[[AnalysisContext, int], Frames], int], list[Frames]]


@dataclass(frozen=True)
class Findings:
    """What an analysis found.

    Attributes:
        facts: The contents of its JSON file.
        tables: By name. `summary` is the answer.
        changes: Study keys that put the findings into a study. A table stands for a file of it,
            named after the key's last part.
        topics: What was done, for the report.
        settled: The blueprint's warnings that no longer hold.
    """

    facts: dict[str, Any]
    tables: Frames
    changes: Mapping[str, Any] = field(default_factory=dict)
    topics: Mapping[str, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    settled: Sequence[str] = ()


class Analysis(NamedTuple):
    """A model's answer to a command.

    Attributes:
        work: Does it.
        report: A module with `answer(findings)`, `draw(ax, findings)` and `sections(findings)`.
        subject: What kind of report that is.
        files: What it writes besides its tables, to refuse early if a user's own are in the way.
    """

    work: Callable[[AnalysisContext, ShareOut], Findings]
    report: str
    subject: str
    files: tuple[str, ...] = ()
