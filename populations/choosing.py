"""Find the rows of a table that a region's name stands for, in whichever column it is written."""

import re
from collections.abc import Sequence

import numpy as np

from abm_core.tables.table import plain_key
from populations import germany


def rows_of(name: str, columns: Sequence[Sequence[str]]) -> np.ndarray | None:
    """Return which rows belong to a named region, by the first column that has it, or None."""
    for labels in columns:
        if matching := _matching_labels(name, set(labels)):
            return np.array([label in matching for label in labels])
    return None


def _matching_labels(name: str, labels: set[str]) -> set[str]:
    """Return the labels that mean a region, or else those of the German areas that make it up."""
    if same := {label for label in labels if plain_key(label) == plain_key(name)}:
        return same
    usual = "Berlin" if plain_key(name) == "11000" else germany.usual_name(name)
    states = {germany.GERMANY: set(germany.STATES)}.get(usual, {usual} & set(germany.STATES))
    if same := {label for label in labels if germany.usual_name(label) == usual}:
        return same
    numbers = {germany.STATES[state] for state in states}
    return {
        label
        for label in labels
        if germany.usual_name(label) in states
        or (re.fullmatch(r"\d{4,5}", label) and int(label) // 1000 in numbers)
    }
