"""Parquet tables, whose columns are treated as those of delimited text."""

import re
from pathlib import Path
from typing import Any

from sqi_ml.errors import InputError
from sqi_ml.io.clock import source_from_table
from sqi_ml.io.limits import Limits
from sqi_ml.io.source import Source, parsing

_UNNAMED_INDEX = "__index_level_0__"


def open_parquet(path: Path, limits: Limits) -> Source:
    """List the columns of numbers, on the table's clock if it has one."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    with path.open("rb") as stream, parsing("the Parquet file"):
        file = pq.ParquetFile(stream)
        fields = [field for field in file.schema_arrow if _is_wanted(field)]
        about = file.metadata
        if not fields or about.num_rows == 0:
            raise InputError("it has no column of numbers. Save one sample to a row.")
        groups = [about.row_group(index) for index in range(about.num_row_groups)]
        limits.check_unpacked(sum(group.total_byte_size for group in groups))
        limits.check_unpacked(8 * len(fields) * sum(group.num_rows for group in groups))
        columns = file.read([field.name for field in fields])
        table = columns.to_pandas(ignore_metadata=True).rename(columns={_UNNAMED_INDEX: "time"})
        for field in fields:
            if pa.types.is_decimal(field.type):
                table[field.name] = table[field.name].astype(float)
        units = {
            f.name: f.metadata[b"unit"].decode() for f in fields if b"unit" in (f.metadata or {})
        }
    return source_from_table(table, limits, units)


def _is_wanted(field: Any) -> bool:
    from pyarrow import types

    kind = field.type
    if types.is_timestamp(kind) or types.is_duration(kind):
        return True
    if types.is_string(kind) or types.is_large_string(kind):
        return re.search("time|date", field.name, re.IGNORECASE) is not None
    numeric = types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind)
    return bool(numeric and field.name != _UNNAMED_INDEX)
