"""Read JSON: a list of records, an object that holds such lists, or a record on each line."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from abm_core.errors import InputError
from abm_core.inputs import Source
from abm_core.limits import check_memory
from abm_core.tables.cells import write_decimal
from abm_core.tables.sheet import Sheet, check_size, sheets_to_read, to_columns

_Record = dict[str, Any]
_SPACE = re.compile(r"\s*")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def read_json(source: Source) -> list[Sheet]:
    """Read each list of records as a sheet, named by the dotted keys that lead to it."""
    documents = list(_documents(source.text()))
    if len(documents) > 1:  # JSON lines
        documents = [[r for own in documents for r in (own if isinstance(own, list) else [own])]]
    lists = dict(_record_lists(documents[0], ""))
    if not lists:
        raise InputError(
            f'{source.name} holds no list of records, such as [{{"date": "2020-03-16", "cases": '
            "5}]. Save it as one, or as CSV."
        )
    if "features" in lists and source.sheet in (None, "features"):
        return [_read_features(source.name, documents[0])]
    return [
        _sheet(f"{source.name}#{key}" if len(lists) > 1 else source.name, lists[key])
        for key in sheets_to_read(source, list(lists), list(lists))
    ]


def _documents(text: str) -> Iterator[Any]:
    decoder = json.JSONDecoder(parse_float=lambda number: write_decimal(float(number)))
    end = 0
    while (space := _SPACE.match(text, end)) and space.end() < len(text):
        document, end = decoder.raw_decode(text, space.end())
        yield document


def _record_lists(value: Any, path: str) -> Iterator[tuple[str, list[_Record]]]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _record_lists(inner, f"{path}.{key}" if path else key)
    elif isinstance(value, list) and value and all(isinstance(own, dict) for own in value):
        yield path, value


def _read_features(name: str, layer: _Record) -> Sheet:
    """Read a map's layer, from ArcGIS or GeoJSON, without its shapes."""
    if layer.get("exceededTransferLimit") or (layer.get("properties") or {}).get(
        "exceededTransferLimit"
    ):
        raise InputError(
            f"{name} is only the first part of its table, as its exceededTransferLimit says. "
            "Download the whole table."
        )
    features = layer["features"]
    key = next((key for key in ("attributes", "properties") if key in features[0]), None)
    if key is None:
        return _sheet(name, features)
    records = [feature.get(key) or {} for feature in features]
    dates = [
        own["name"] for own in layer.get("fields", ()) if own.get("type") == "esriFieldTypeDate"
    ]
    for record in records:
        for title in dates:
            if isinstance(milliseconds := record.get(title), int):
                record[title] = (_EPOCH + timedelta(milliseconds=milliseconds)).isoformat()
    return replace(_sheet(name, records), title_prefix=f"{key}.")


def _sheet(name: str, records: list[_Record]) -> Sheet:
    """Write records as rows, under a heading that counts as row 0."""
    rows = [dict(_flatten(record, "")) for record in records]
    titles = list(dict.fromkeys(title for row in rows for title in row))
    plain = {t for row in rows for t, v in row.items() if not isinstance(v, list | None)}
    nested = {t for row in rows for t, v in row.items() if isinstance(v, list)}
    nested |= {title[: dot.start()] for title in titles for dot in re.finditer(r"\.", title)}
    titles = [title for title in titles if title in plain or title not in nested]
    check_size(name, len(rows), len(titles))
    check_memory(20 * len(rows) * len(titles), name)
    texts = [[_text(row.get(title)) for title in titles] for row in rows]
    return Sheet.from_columns(name, to_columns([titles, *texts]), np.arange(len(rows) + 1))


def _flatten(record: _Record, prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _text(value: Any) -> str:
    if isinstance(value, list):  # among plain values, where it must not pass for a missing one
        return "[...]"
    return "" if value is None else str(value)
