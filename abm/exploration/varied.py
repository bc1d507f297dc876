"""How a study is described when some of its values are varied."""

import re
from collections.abc import Sequence
from difflib import SequenceMatcher
from itertools import groupby

from abm.exploration.space import Parameter
from abm.studies.describe import describe
from abm.study import Study
from abm_core.errors import InputError

_VARIED = "[varied]"
_TOKENS = re.compile(r"\d+(?:[.,]\d+)*(?:e[-+]?\d+)?|\w+|\W")


def describe_varied(study: Study, scenario: str, parameters: Sequence[Parameter]) -> dict[str, str]:
    """Describe a scenario by topic, with a mark in place of whatever the parameters change."""
    tokens = {topic: _TOKENS.findall(text) for topic, text in describe(study, scenario).items()}
    steady = {topic: set(range(len(own))) for topic, own in tokens.items()}
    for parameter in parameters:
        for position in (0, 0.5, 1):
            try:
                topics = describe(study._at({parameter.key: parameter.at(position)}), scenario)
            except InputError:  # such points are marked as failed
                continue
            for topic, own in tokens.items():
                if (other := _TOKENS.findall(topics.get(topic, ""))) != own:
                    blocks = SequenceMatcher(None, own, other, autojunk=False).get_matching_blocks()
                    steady[topic] &= {at + step for at, _, size in blocks for step in range(size)}

    def marked(topic: str) -> str:
        runs = groupby(range(len(tokens[topic])), steady[topic].__contains__)
        return "".join(
            "".join(tokens[topic][at] for at in run) if is_steady else _VARIED
            for is_steady, run in runs
        )

    return {topic: marked(topic) for topic in tokens}
