"""Tables of observations as they were parsed, stored with their columns' exact names and order."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd

SUFFIX = ".npz"


def encode(table: pd.DataFrame) -> bytes:
    """Encode a table so that equal tables give equal bytes. Text is stored as word indices."""
    words: dict[str, list[str] | None] = dict.fromkeys(map(str, table.columns))
    arrays = []
    for name, column in table.items():
        if pd.api.types.is_numeric_dtype(column):
            arrays.append(column.to_numpy())
        else:
            codes, distinct = pd.factorize(column.fillna(""))
            arrays.append(codes.astype(np.int32))
            words[str(name)] = list(map(str, distinct))
    header = np.frombuffer(json.dumps(words).encode(), np.uint8)
    np.savez(file := io.BytesIO(), *arrays, header=header)
    return file.getvalue()


def decode(source: Path | bytes) -> pd.DataFrame:
    columns = {}
    with np.load(io.BytesIO(source) if isinstance(source, bytes) else source) as file:
        for index, (name, words) in enumerate(json.loads(file["header"].tobytes()).items()):
            values = file[f"arr_{index}"]
            columns[name] = values if words is None else pd.array(words, dtype="str").take(values)
    return pd.DataFrame(columns)
