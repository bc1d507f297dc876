"""Several rows for one region or pair: by sex, which add up, or by year, which do not."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from abm_core.errors import InputError, listed, quote
from abm_core.tables.cells import Cells
from abm_core.tables.table import Table, plain_name
from populations.conditions import as_sex
from populations.nesting import is_total_label

SEX_TITLES = ("sex", "gender", "geschlecht", "sexe", "sexo", "sesso")
TIME_TITLES = (
    *("year", "jahr", "anno", "année", "año", "syear", "survey_year", "wave", "round", "date"),
    *("stichtag", "time", "time_period", "period", "vintage"),
)
_MOST_COLUMNS_TRIED = 30


def without_rows(table: Table, unwanted: np.ndarray, which: str) -> Table:
    """Return a table less some rows, which its description then names as rows `which`."""
    if not (count := int(unwanted.sum())):
        return table
    words = f"{count:,} row{'s' * (count > 1)} {which}"
    return replace(table.take(~unwanted), left_out=(*table.left_out, words))


def without_columns(table: Table, titles: Collection[str]) -> Table:
    """Return a table less the columns with these titles."""
    unwanted = set(map(plain_name, titles))
    kept = [at for at, title in enumerate(table.titles) if plain_name(title) not in unwanted]
    own = tuple(table.titles[at] for at in kept)
    return replace(table, titles=own, body=table.body.take_columns(kept))


def numbered(*columns: np.ndarray) -> np.ndarray:
    """Number the combinations of some columns of whole numbers, in order of appearance."""
    numbers = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        numbers = pd.factorize(numbers * (column.max(initial=0) + 1) + column)[0]
    return numbers


def add_up(
    table: Table, subject: np.ndarray, counts: np.ndarray, keys: Cells, problem: str
) -> np.ndarray:
    """Return the counts of each subject: of its one row, its row for both sexes, or their sum.

    Args:
        table: The rows.
        subject: For each row, the number of what it is about, in order of appearance.
        counts: A count, or a row of counts, for each row.
        keys: The cells that name the subjects, for messages.
        problem: What to say if a subject has rows that are no parts of a whole.
    """
    subjects, sexes_at = subject.max(initial=-1) + 1, table.find(*SEX_TITLES)
    if subjects == len(table):
        return counts
    sexes = [] if sexes_at is None else [table.column(sexes_at).distinct()[1]]
    refuse_repeats(table, numbered(subject, *sexes), keys, problem)
    is_counted = _rows_for_everyone(table, table.position(*SEX_TITLES), subject, counts)
    summed = np.zeros((subjects, *counts.shape[1:]))
    np.add.at(summed, subject[is_counted], counts[is_counted])
    return summed


def _rows_for_everyone(
    table: Table, sexes_at: int, subject: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Return the rows for both sexes together, and those for each sex of subjects without one."""
    cells = table.column(sexes_at)
    texts, sex = cells.distinct()
    labels = texts.to_pylist()
    is_total = np.array([is_total_label(t) or plain_name(t) in ("t", "both") for t in labels])
    if len(labels) == 3 and not is_total.any():  # a code such as 0 or 9 that is the others' sum
        sums = np.bincount(sex, counts.reshape(len(sex), -1).sum(axis=1))
        is_total = np.isclose(2 * sums, sums.sum(), rtol=1e-4) & (sums.min() > 0)
        is_total &= [as_sex(label) is None for label in labels]
    meanings = np.array([as_sex(t) or {"1": "male", "2": "female"}.get(t, "") for t in labels])
    totals = np.bincount(subject, is_total[sex])[subject]
    men, women = (np.bincount(subject, meanings[sex] == s)[subject] for s in ("male", "female"))
    is_pair = (men == 1) & (women == 1) & (np.bincount(subject)[subject] == 2)
    cells.refuse(
        (totals != 1) & ~is_pair,
        "Beside it there is neither one row for both sexes, nor just one for each. Add what is "
        f"missing, or choose: {_choice(table, sexes_at)}",
    )
    return is_total[sex] | (totals == 0)


def refuse_repeats(table: Table, subject: np.ndarray, keys: Cells, problem: str) -> None:
    """Refuse several rows about one subject, and name the column that tells them apart."""
    subject = numbered(subject)
    if (subjects := subject.max(initial=-1) + 1) == len(table):
        return
    candidates = []
    for at, title in enumerate(table.titles[:_MOST_COLUMNS_TRIED]):
        cells = table.column(at)
        texts, index = cells.distinct()
        is_label = plain_name(title) in TIME_TITLES or not cells.are_numbers() or len(texts) < 13
        if title and is_label and (told := numbered(subject, index).max() + 1) > subjects:
            is_time = plain_name(title) in TIME_TITLES
            candidates.append((not is_time, cells.are_numbers(), -told, len(texts), at))
    advice = "Keep one, or give each its own key."
    if candidates:
        advice = f"Such rows are not added up. Choose: {_choice(table, min(candidates)[-1])}"
    keys.refuse_repeats(subject, f"{problem} {advice}")


def _choice(table: Table, position: int) -> str:
    """Return the values of a column, and the key that chooses one."""
    title, values = table.titles[position], table.column(position).distinct()[0].to_pylist()
    return f"{quote(title)} has {listed(values, 12)}, so set {where_key(title, quote(values[-1]))}."


def where_key(title: str, condition: str) -> str:
    """Return a condition on a column as it is written in TOML."""
    is_bare = re.fullmatch(r"[A-Za-z0-9_-]+", title)
    return f"where = {{ {title if is_bare else quote(title)} = {condition} }}"


def choose_column(table: Table, candidates: Collection[int], what: str, key: str) -> int | None:
    """Return the only candidate for a column, or None. Several are an error that names `key`."""
    titles = [table.titles[at] for at in candidates]
    if len(titles) > 1:
        raise InputError(
            f"{table.name} has {what} in {listed(titles)}. Name one, as in {key} = "
            f"{quote(titles[-1])}."
        )
    return next(iter(candidates), None)


def file_name(origin: str) -> str:
    """Return the name of a file without its folders."""
    return origin.replace("\\", "/").rpartition("/")[2]
