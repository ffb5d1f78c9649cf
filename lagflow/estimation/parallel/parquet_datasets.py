"""A Parquet file or folder as a Dask frame, with the files and the keys that pyarrow finds in it."""

from pathlib import Path
from typing import Any
from urllib.parse import unquote

import dask.dataframe as dd
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
from dask.utils import natural_sort_key

from lagflow.support.errors import DataError

LARGE = 2**28
"""The bytes from which a file is read by row groups."""


def _as_frame(table: pa.Table) -> pd.DataFrame:
    plain = [
        field.with_type(field.type.value_type) if pa.types.is_dictionary(field.type) else field
        for field in table.schema
    ]
    return table.replace_schema_metadata().cast(pa.schema(plain)).to_pandas(types_mapper=pd.ArrowDtype)


def _read(fragment: ds.Fragment, schema: pa.Schema, columns: list[str] | None = None) -> pd.DataFrame:
    return _as_frame(fragment.to_table(schema=schema, columns=columns or schema.names))


def open_dataset(path: Path) -> Any:
    try:
        dataset = ds.dataset(path, format="parquet", partitioning="hive")
    except pa.ArrowInvalid:
        if path.is_dir() and not ds.dataset(path, format="parquet", exclude_invalid_files=True).files:
            raise DataError(f"{path} holds no Parquet file") from None
        raise
    if not dataset.files:
        raise DataError(f"{path} holds no Parquet file")
    # pyarrow reads the folder id=007 as the number 7, which would merge its series with that of id=7.
    folders = {part.partition("=")[::2] for file in dataset.files for part in Path(file).relative_to(path).parts[:-1]}
    padded = {unquote(name) for name, value in folders if value.lstrip("-").isdecimal() and str(int(value)) != value}
    if padded:
        keys = [
            field.with_type(pa.string()) if field.name in padded else field for field in dataset.partitioning.schema
        ]
        dataset = ds.dataset(path, format="parquet", partitioning=ds.partitioning(pa.schema(keys), flavor="hive"))
    schema = pa.schema([field for field in dataset.schema if not field.name.startswith("__index_level_")])
    pieces = [
        piece
        for file in sorted(dataset.get_fragments(), key=lambda file: natural_sort_key(file.path))
        for piece in (file.split_by_row_group() if Path(file.path).stat().st_size > LARGE else [file])
    ]
    meta = _as_frame(schema.empty_table())
    return dd.from_map(_read, pieces, schema=schema, meta=meta, enforce_metadata=False)  # type: ignore[no-untyped-call]
