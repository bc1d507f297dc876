"""What the value labels of a survey's file say about its codes."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from abm_core.tables.cells import Cells
from populations.conditions import SEX_WORDS

SEX_LABELS = {
    "male": (
        *SEX_WORDS["male"],
        *("mann", "boy", "homme", "masculin", "hombre", "varón", "masculino", "homem", "maschio"),
    ),
    "female": (
        *SEX_WORDS["female"],
        *("frau", "girl", "femme", "féminin", "mujer", "femenino", "feminino", "mulher", "femmina"),
        "vrouw",
    ),
}
YES_NO_LABELS = {"yes": ("yes", "ja", "oui", "sí", "si", "sim"), "no": ("no", "nein", "non", "não")}


def by_labels(cells: Cells, answers: dict[str, tuple[str, ...]]) -> Cells:
    """Write answers in place of their codes, if each answer is among the labels by some word."""
    codes = {
        answer: [code for word in words for code in cells.codes_of(word) if code in cells.labels]
        for answer, words in answers.items()
    }
    if not all(codes.values()):
        return cells
    texts = cells.cells
    for answer, own in codes.items():
        texts = pc.if_else(pa.array(cells.are_one_of(own)), answer, texts)
    return replace(cells, cells=texts)


def refuse_bands(ages: Cells) -> Cells:
    """Return a column of ages, unless its labels show it to number bands of ages."""
    bands = [
        code
        for code, label in ages.labels.items()
        if code.isdecimal()
        and (band := re.search(r"(\d+) ?(?:-|\u2013|to|bis(?: unter)?) ?(\d+)", label))
        and not int(band[1]) <= int(code) <= int(band[2])
    ]
    if (is_band := ages.are_one_of(bands)).any():
        label = ages.labels[ages.cells[int(np.argmax(is_band))].as_py()]
        ages.refuse(is_band, f"It stands for {label}. Give each band an age with `recode`.")
    return ages
