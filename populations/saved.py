"""A drawn population on disk, to be taken whole as another study's people."""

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
    """Return people as they are saved, with the key of their rooms and what was said of them."""
    about = {
        "format": FORMAT,
        "rooms_key": f"{key:016x}",
        "inhabitants": inhabitants,
        "notes": notes,
    }
    table = pa.Table.from_pandas(people.reset_index(), preserve_index=False)
    return table.replace_schema_metadata({"epiloom": json.dumps(about)})


def read_population(source: Source) -> Survey:
    """Read saved people, or any table in the plain layout, as a population to be taken whole."""
    survey, about = read_survey(source), {}
    if source.data.startswith(b"PAR1"):
        metadata = pq.read_schema(pa.BufferReader(source.data)).metadata or {}
        about = json.loads(metadata.get(b"epiloom", "{}"))
    if about.get("format", FORMAT) > FORMAT:
        raise InputError(f"A newer epiloom saved {source.name}. Upgrade to read it.")
    own = (note for note in survey.assumptions if "no weights" not in note)
    return replace(
        survey,
        weights=np.ones(len(survey.weights)),
        assumptions=(*about.get("notes", ()), *own),
        _inhabitants=about.get("inhabitants"),
        _saved_key=np.uint64(int(about["rooms_key"], 16)) if about else make_key("saved"),
    )
