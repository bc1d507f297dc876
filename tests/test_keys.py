"""Every key of a study file changes some number in a result, and no key is missing here."""

from typing import get_args

import pytest

import epiloom
from abm_core.settings import Settings
from schedules.timeline import LeverOverride
from tests.support.keys import ALL_KEYS, KEYS, study_and_change
from tests.support.studies import plain


def numbers_of(study, table, out):
    """Return all tables of a result, or else the error."""
    command = table.partition("(")[2].rstrip(")")
    try:
        if command in ("optimize", "population"):
            result = getattr(study, command)()
        elif command in ("calibrate", "sensitivity", "validate"):
            result = getattr(study, command)(workers=1)
        else:
            result = study.run(out if command == "folder" else None, workers=1)
    except epiloom.InputError as error:
        return error
    tables = [result.table(name).to_csv() for name in result._tables if name != "levers"]
    return [result.summary().to_csv(), *tables, repr(result.manifest.get("findings"))]


@pytest.mark.parametrize(("table", "key"), ALL_KEYS)
def test_a_key_changes_a_result(table, key, request):
    before, change = study_and_change(table, key, request)
    after = before.with_settings(change)
    old, new = (numbers_of(study, table, name) for study, name in ((before, "old"), (after, "new")))
    assert isinstance(new, list), new
    assert isinstance(old, list) or key == "compromise", old
    assert old != new


def test_no_key_is_missing():
    """`format` and `name` change no number. A key that is a table is covered by its own keys."""
    kinds, pending = set(), [type(plain()._prepared.settings), LeverOverride]
    while pending:
        kind = pending.pop()
        if isinstance(kind, type) and issubclass(kind, Settings) and kind not in kinds:
            kinds.add(kind)
            pending += [field.annotation for field in kind.model_fields.values()]
        pending += get_args(kind)
    covered = {}
    for table, keys in KEYS.items():
        path = table.partition("(")[0].strip()
        covered.setdefault("levers" if path.startswith("levers") else path, set()).update(keys)
    for path in list(covered):
        parts = path.split(".")
        for length, part in enumerate(parts):
            covered.setdefault(".".join(parts[:length]), set()).add(part)
    covered[""] |= {"format", "name"}
    covered["calibration"].add("parameters")  # as those of `sensitivity`
    for kind in kinds:
        keys = {field.alias or name for name, field in kind.model_fields.items()}
        assert min((keys - own for own in covered.values()), key=len) == set(), kind
