"""Write `docs/keys.md` from the descriptions, units and defaults that the keys' schemas hold."""

import json
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from abm.presets import PresetFile
from abm_core.settings import Settings
from aggregate.custom.settings import Compartments
from epiloom.commands.rt.settings import RtSettings
from epiloom.config.study import study_schema
from populations.layouts import Layout
from populations.surveillance.series import ReadSeriesSettings
from schedules.timeline import LeverOverride

PAGE = Path(__file__).with_name("keys.md")

_OPENING = """# Every key

This page lists the keys of [study files](study-file.md), of survey [layouts](layouts.md) and of
[`epiloom rt`](rt.md). `NAME` stands for a name of your choice. `make keys` writes it from the code.
The defaults of `[people]` are those of its default [society and disease](people.md#presets).
"""
_LONGEST_DEFAULT = 70  # characters. The model's page shows the larger tables.


def tables() -> Iterator[tuple[str, type[Settings]]]:
    """Yield each table of keys with its title, and after it the tables within it."""
    tops = {
        "study": study_schema(),
        "lever with dates": LeverOverride,
        "a model of your own": Compartments,
        "layout": Layout,
        "preset": PresetFile,
        "rt": RtSettings,
        "read_series": ReadSeriesSettings,
    }
    for title, schema in tops.items():
        yield title, schema
        yield from _tables_within(schema, "" if title == "study" else f"{title}.")


def _tables_within(schema: type[Settings], prefix: str) -> Iterator[tuple[str, type[Settings]]]:
    for name, field in schema.model_fields.items():
        for path, inner in _schemas_in(field.annotation, prefix + (field.alias or name)):
            yield path, inner
            yield from _tables_within(inner, f"{path}.")


def _schemas_in(annotation: Any, path: str) -> Iterator[tuple[str, type[Settings]]]:
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        yield path, annotation
    for argument in get_args(annotation):
        yield from _schemas_in(argument, f"{path}.NAME" if get_origin(annotation) is dict else path)


def unit_of(field: FieldInfo) -> str:
    """Return the unit that `setting` was given for a key."""
    extra = field.json_schema_extra
    return str(extra.get("unit", "")) if isinstance(extra, dict) else ""


def _default_of(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if value in (None, "", (), [], {}) or isinstance(value, BaseModel):
        return ""
    text = _as_toml(value)
    return f"`{text}`" if len(text) <= _LONGEST_DEFAULT else "bundled"


def _as_toml(value: Any) -> str:
    if isinstance(value, BaseModel):
        return _as_toml(value.model_dump(exclude_defaults=True))
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_as_toml(v)}" for key, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_as_toml, value)) + "]"
    if isinstance(value, float):
        return f"{value:.6g}"
    return str(value) if isinstance(value, date) else json.dumps(value, ensure_ascii=False)


def page() -> str:
    """Return the page. A table that several keys share is listed once."""
    lines, first_title = [_OPENING], dict[type[Settings], str]()
    for title, schema in tables():
        lines.append(f"## {title}\n")
        if (first := first_title.setdefault(schema, title)) != title:
            lines.append(f"The same keys as [{first}](#{first.replace('.', '').lower()}).\n")
            continue
        lines += ["| Key | Default | Unit | Meaning |", "| --- | --- | --- | --- |"]
        for name, field in schema.model_fields.items():
            cells = f"`{field.alias or name}`", _default_of(field), unit_of(field)
            lines.append(f"| {' | '.join(cells)} | {field.description or ''} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
