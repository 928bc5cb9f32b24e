"""Reading Arrow's tables and columns, without importing pyarrow."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._utils.typing import Data

_NUMBERS = "bool", "int", "uint", "halffloat", "float", "double", "decimal"
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")


def index_columns(frame: Data, names: list[Any]) -> list[Any]:
    """Those in which pandas stored its index, which it does after its columns.

    One with a name that the user has moved before them, or selected alone, is a column. polars
    keeps no note of the index, so there only one without a name is known.
    """
    metadata = getattr(frame.schema, "pandas_metadata", None) or {}
    noted = metadata.get("index_columns", [])
    stored = [column.get("field_name") for column in metadata.get("columns", ())]
    places = [j for j, name in enumerate(names) if name in stored and name not in noted]
    after = names[places[-1] + 1 :] if places else []
    return [
        name
        for name in names
        if (name in after and name in noted) or _UNNAMED_INDEX.fullmatch(str(name))
    ]


def is_opaque(dtype: Any) -> bool:
    """An Arrow type of which pandas can read little, such as a dictionary or a string view."""
    return isinstance(dtype, pd.ArrowDtype) and dtype.kind == "O"


def decoded(column: Data) -> Data:
    """A dictionary of labels as a pandas Categorical. One of numbers only saves space."""
    if is_opaque(getattr(column, "dtype", None)):
        column = pd.array(column, copy=False).__arrow_array__()
    arrow_type: Any = getattr(column, "type", None)
    if not hasattr(arrow_type, "index_type"):
        return column
    if str(arrow_type.value_type).startswith(_NUMBERS):
        return column.cast(arrow_type.value_type)
    return _as_categorical(getattr(column, "chunks", [column]) or [column.combine_chunks()])


def _as_categorical(chunks: list[Any]) -> pd.Categorical:
    """Each chunk has its own dictionary, which may hold a null or repeat a label."""
    labels = [chunk.dictionary.to_pandas() for chunk in chunks]
    places, levels = pd.factorize(pd.concat(labels))
    ends = np.cumsum([len(own) for own in labels])
    codes = []
    for chunk, level_of_label in zip(chunks, np.split(places, ends[:-1]), strict=True):
        label_of_row = chunk.indices.cast("int64").fill_null(-1).to_numpy()
        # A null's -1 picks the appended -1, which is pandas' code for a missing value.
        codes.append(np.append(level_of_label, -1)[label_of_row])
    return pd.Categorical.from_codes(np.concatenate(codes), levels)
