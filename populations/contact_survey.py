"""Contact surveys such as POLYMOD, in the layout of socialmixr and socialcontactdata.org."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm_core.errors import InputError, quote, suggest
from abm_core.inputs import Source
from abm_core.tables.table import Table, plain_name, read_table
from populations.conditions import NO_WORDS, YES_WORDS
from populations.survey import MAX_AGE

SETTINGS = ("home", "work", "school", "elsewhere")  # a contact has the first that it is marked with

# The files of a survey, by the ends of their names. The first two are needed.
PARTS = ("participant_common", "contact_common", "hh_common", "sday")

_HOURS = np.array([0, 2.5, 10, 37.5, 150, 360]) / 60  # by the code of a duration. 0 is unknown
_WEEKEND = (0, 6)  # the codes of Sunday and Saturday
_TITLES = {plain_name(t) for t in ("part_id", "hh_id", "country", "dayofweek", "cnt_home")}
_COUNTRY_CODES = {
    **{"belgium": "be", "germany": "de", "finland": "fi", "united kingdom": "gb", "uk": "gb"},
    **{"great britain": "gb", "italy": "it", "luxembourg": "lu", "netherlands": "nl"},
    "poland": "pl",
}


class ContactSurvey(NamedTuple):
    """One day's diaries of contacts.

    Attributes:
        participants: A row for each who gave an `age`, with a `weight` that gives weekends 2/7.
        contacts: A row for each of their contacts, with the participant's `age` and `weight`, and
            its own `setting`, `hours` and `with_age`, which can be missing.
        description: What was read, in a sentence.
    """

    participants: pd.DataFrame
    contacts: pd.DataFrame
    description: str

    def matrices(self, group_of_age: np.ndarray) -> np.ndarray:
        """Return one person's hours of contact a day, by setting, age group and the other's.

        They are missing for an age group without participants.
        """
        groups, known = group_of_age.max() + 1, self.contacts.dropna(subset="with_age")
        hours = np.zeros((len(SETTINGS), groups, groups))
        ages = (group_of_age[known[column].to_numpy(int)] for column in ("age", "with_age"))
        np.add.at(hours, (known["setting"], *ages), known["hours"] * known["weight"])
        own = group_of_age[self.participants["age"].to_numpy(int)]
        people = np.bincount(own, self.participants["weight"], groups)
        return hours / np.where(people > 0, people, np.nan)[:, None]


def files_of(folder: Path) -> tuple[Path, ...]:
    """Return the files of the survey in a folder, in the order of `PARTS`."""
    if not folder.is_dir():
        raise InputError(f"{folder} is no folder. Name the one that holds the survey's files.")
    found: list[Path] = []
    for part in PARTS:
        files = sorted(file for file in folder.iterdir() if _part_of(file.name) == part)
        if len(files) > 1:
            names = " and ".join(file.name for file in files[:2])
            raise InputError(f"{folder} has both {names}. Keep each survey in a folder of its own.")
        if not files and part in PARTS[:2]:
            raise InputError(f"{folder} has no file whose name ends in {part}.csv.")
        found += files
    return tuple(found)


def read_contact_survey(sources: Sequence[Source], country: str | None, key: str) -> ContactSurvey:
    """Read a survey's files. `key` is the study key of the country, for messages."""
    tables = {
        _part_of(Path(source.name).name): read_table(source, lambda t: plain_name(t) in _TITLES)
        for source in sources
    }
    for part in (part for part in PARTS[:2] if part not in tables):
        raise InputError(f"The contact survey has no file whose name ends in {part}.csv.")
    people, met = tables["participant_common"], tables["contact_common"]
    ids = _keys(people, "part_id")
    people.column("part_id").refuse_repeats(ids, "That participant has a row already. Keep one.")
    participants = pd.DataFrame({"age": _ages(people, "part_age")}, index=ids)
    is_chosen, name = _in_country(tables, country, key)
    participants = participants[is_chosen].dropna()
    if participants.empty:
        raise InputError(f"{people.name} has no participant with an age.")
    participants["weight"] = _weights(tables.get("sday"), participants.index)

    durations = met.column("duration_multi").numbers(0, 5, whole=True)
    marks = [_marks(met, f"cnt_{setting}") for setting in SETTINGS[:-1]]
    contacts = pd.DataFrame(
        {
            "with_age": _ages(met, "cnt_age"),
            "setting": np.select(marks, range(len(marks)), len(marks)),
            "hours": _HOURS[np.nan_to_num(durations).astype(int)],
        },
        index=_keys(met, "part_id"),
    ).join(participants, how="inner")
    if not contacts["hours"].any():
        raise InputError(f"{met.name} has no contact of these participants with a duration.")
    return ContactSurvey(
        participants,
        contacts,
        f"{len(participants):,} participants{name} in {Path(people.name).name}, with "
        f"{len(contacts):,} contacts, of which {(contacts['hours'] == 0).sum():,} have no duration "
        f"and {contacts['with_age'].isna().sum():,} no age",
    )


def _part_of(file_name: str) -> str | None:
    stem = file_name.casefold().removesuffix(".gz").rpartition(".")[0]
    is_hidden = file_name.startswith((".", "~$"))
    return next((part for part in PARTS if stem.endswith(part) and not is_hidden), None)


def _keys(table: Table, title: str) -> np.ndarray:
    texts, index = table.column(title).codes()
    return np.array(texts.to_pylist(), object)[index]


def _ages(table: Table, prefix: str) -> np.ndarray:
    """Return the exact ages, or else the middles of the ranges, rounded down."""

    def read(*titles: str) -> np.ndarray:
        if (position := table.find(*titles)) is None:
            return np.full(len(table), np.nan)
        return table.column(position).numbers(0, 999).clip(max=MAX_AGE)

    exact = (prefix, f"{prefix}_exact")
    table.position(*exact, f"{prefix}_est_min")  # raises an error if there is none of them
    low, high = read(f"{prefix}_est_min"), read(f"{prefix}_est_max")
    middle = (np.fmin(low, high) + np.fmax(low, high)) / 2
    return np.floor(np.where(np.isnan(ages := read(*exact)), middle, ages))


def _marks(table: Table, title: str) -> np.ndarray:
    cells = table.column(title)
    cells.refuse(~cells.are_one_of(("", *YES_WORDS, *NO_WORDS)), "Write true or false, or 1 or 0.")
    return cells.are_one_of(YES_WORDS)


def _in_country(
    tables: Mapping[str | None, Table], country: str | None, key: str
) -> tuple[np.ndarray, str]:
    """Return which participants are from a country, and words that name it."""
    people, households = tables["participant_common"], tables.get("hh_common")
    if people.find("country") is not None:
        countries = pd.Series(people.column("country").text())
    elif households and households.find("country") is not None:
        of_household = dict(
            zip(_keys(households, "hh_id"), households.column("country").text(), strict=True)
        )
        countries = pd.Series(_keys(people, "hh_id")).map(of_household).fillna("")
    elif country:
        raise InputError(f"{key}: the survey has no column `country`. Remove the key.")
    else:
        countries = pd.Series([""] * len(people))
    known = sorted(set(countries) - {""})
    if not country:
        if len(known) > 1:
            raise InputError(
                f"The contact survey has several countries. Set {key}. {suggest('', known)}"
            )
        return np.ones(len(people), bool), "".join(f" of {name}" for name in known)

    def as_code(name: str) -> str:
        return _COUNTRY_CODES.get(name.strip().casefold(), name.strip().casefold())

    is_chosen = (countries.map(as_code) == as_code(country)).to_numpy()
    if not is_chosen.any():
        raise InputError(
            f"{key}: the survey has nobody of {quote(country)}. {suggest(country, known)}"
        )
    return is_chosen, f" of {countries[is_chosen].iloc[0]}"


def _weights(days: Table | None, participants: pd.Index) -> np.ndarray:
    """Return weights that give weekends their share of the week. An unknown day has weight 1."""
    weights = np.ones(len(participants))
    if days is None or days.find("dayofweek") is None:
        return weights
    codes = pd.Series(
        days.column("dayofweek").numbers(0, 7, whole=True) % 7, _keys(days, "part_id")
    )
    day = codes[~codes.index.duplicated()].reindex(participants).to_numpy()
    is_weekend = np.isin(day, _WEEKEND)
    is_weekday = ~is_weekend & ~np.isnan(day)
    if is_weekend.any() and is_weekday.any():
        for chosen, share in ((is_weekend, 2 / 7), (is_weekday, 5 / 7)):
            weights[chosen] = share * (is_weekend | is_weekday).sum() / chosen.sum()
    return weights
