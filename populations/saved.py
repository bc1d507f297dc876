"""Save a drawn population, and read it back so that a study uses exactly those people."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from abm_core.draws import Key, make_key
from abm_core.errors import InputError
from abm_core.inputs import Source
from populations.reading import read_survey
from populations.survey import Survey

FORMAT = 1
FILE = "people.parquet"


def to_table(
    people: pd.DataFrame, key: Key, inhabitants: float | None, notes: list[str]
) -> pa.Table:
    """Return the table to save, with the rooms' random key and the survey's notes as metadata."""
    metadata = {
        "format": FORMAT,
        "rooms_key": f"{key:016x}",
        "inhabitants": inhabitants,
        "notes": notes,
    }
    table = pa.Table.from_pandas(people.reset_index(), preserve_index=False)
    return table.replace_schema_metadata({"epiloom": json.dumps(metadata)})


def read_population(source: Source) -> Survey:
    """Read saved people, or any table in the plain layout, to be used without sampling."""
    survey, metadata = read_survey(source), {}
    if source.data.startswith(b"PAR1"):
        schema_metadata = pq.read_schema(pa.BufferReader(source.data)).metadata or {}
        metadata = json.loads(schema_metadata.get(b"epiloom", "{}"))
    if metadata.get("format", FORMAT) > FORMAT:
        raise InputError(f"A newer epiloom saved {source.name}. Upgrade to read it.")
    own = (note for note in survey.assumptions if "no weights" not in note)
    return replace(
        survey,
        weights=np.ones(len(survey.weights)),
        assumptions=(*metadata.get("notes", ()), *own),
        _inhabitants=metadata.get("inhabitants"),
        _saved_key=np.uint64(int(metadata["rooms_key"], 16)) if metadata else make_key("saved"),
    )
