"""Parquet files as typed columns, with the index and the categories that pandas records in them."""

from typing import Any

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.base.text import listed
from sdpcli.formats.content.archives import require_expansion
from sdpcli.formats.content.extras import library
from sdpcli.formats.content.objects import Frame
from sdpcli.formats.io import limits
from sdpcli.formats.io.number_text import assume
from sdpcli.formats.io.source import damaged


def looks_like(data: bytes, _name: str) -> bool:
    return data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data[:4096])


def parse_parquet(data: bytes, name: str) -> Frame:
    parquet = library("pyarrow.parquet", "parquet", f"{name} is a Parquet file")
    import pyarrow

    with damaged(name):
        file = parquet.ParquetFile(pyarrow.BufferReader(data))
        require_expansion(_size(file.metadata), len(data), limits.MAX_ARRAY_EXPANSION, name)
        fields = list(file.schema_arrow)
        pandas = file.schema_arrow.pandas_metadata or {}
        flat = [field.name for field in fields if not pyarrow.types.is_nested(field.type)]
        if nested := [field.name for field in fields if pyarrow.types.is_nested(field.type)]:
            assume(f"{name}: left out {listed(nested)}: lists or records.")
        # As a dictionary, a long text that is in every row is held once.
        file = parquet.ParquetFile(pyarrow.BufferReader(data), read_dictionary=flat)
        table = file.read(flat if nested else None, use_threads=False)
        table.validate(full=True)
        indices = [key for key in pandas.get("index_columns", []) if key in flat]
        categorical = [
            c["field_name"] for c in pandas.get("columns", []) if c["pandas_type"] == "categorical"
        ]
        if len(indices) == table.num_columns > 1:
            indices = []
        headings = [heading for heading in table.column_names if heading not in indices]
        if not headings or not table.num_rows:
            raise InputError(f"{name} holds no values; check the file.")
        pairs = zip(table.column_names, table.columns, strict=True)
        columns = [_values(column, pyarrow) for heading, column in pairs if heading not in indices]
        levels = [_values(table[key], pyarrow) for key in indices]
    titles = ["" if key.startswith("__index_level_") else key for key in indices]
    index = levels[0] if levels else None
    if len(levels) > 1:
        index = np.fromiter(zip(*(level.tolist() for level in levels), strict=True), object)
    return Frame(
        headings,
        columns,
        frozenset(k for k, heading in enumerate(headings) if heading in categorical),
        index,
        ", ".join(filter(None, titles)),
        list(zip(titles, levels, strict=True)),
    )


def _size(metadata: Any) -> int:
    """Return the bytes that the file declares: its pages unpacked, and each of its cells."""
    groups = [metadata.row_group(k) for k in range(metadata.num_row_groups)]
    rows = max(metadata.num_rows, sum(abs(group.num_rows) for group in groups))
    row = sum(max(8, metadata.schema.column(k).length or 0) for k in range(metadata.num_columns))
    return int(rows * row + sum(abs(group.total_byte_size) for group in groups))


def _values(column: Any, pyarrow: Any) -> Array:
    if pyarrow.types.is_dictionary(column.type):
        parts = [
            np.fromiter([*chunk.dictionary.to_pylist(), None], object)[
                np.nan_to_num(chunk.indices.to_numpy(zero_copy_only=False), nan=-1).astype(np.int64)
            ]
            for chunk in column.chunks
        ]
        return np.concatenate(parts)
    whole = pyarrow.types.is_integer(column.type) or pyarrow.types.is_boolean(column.type)
    if pyarrow.types.is_floating(column.type) or (whole and not column.null_count):
        return np.asarray(column.to_numpy())
    return np.fromiter(column.to_pylist(), object)
