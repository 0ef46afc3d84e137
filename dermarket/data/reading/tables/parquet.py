"""A Parquet file as a data frame. Polars reads it, as pandas would need pyarrow."""

import io
from typing import Any

import pandas as pd

from dermarket.data.reading.cells import check_cells
from dermarket.errors import InputError
from dermarket.formats.text import check_size

MAGIC = b"PAR1"


def parquet_frame(content: bytes, place: str) -> pd.DataFrame:
    """The file's columns. Its size is checked before they are unpacked."""
    import polars as pl  # slow to import, and few files need it

    try:
        scan = pl.scan_parquet(io.BytesIO(content))
        schema = scan.collect_schema()
        check_cells(place, scan.select(pl.len()).collect().item() * len(schema), len(schema))
        for name in (name for name, kind in schema.items() if kind.is_nested()):
            raise InputError(
                f"{place}, column {name!r}: holds lists or records. Save a flat table, with one "
                "value in each cell."
            )
        frame = scan.collect()
        texts = (column for column in frame if column.dtype == pl.String)
        check_size(place, sum(int(c.str.len_bytes().cast(pl.Int64).sum()) for c in texts))
        columns = pd.DataFrame({column.name: _series(column) for column in frame})
    except InputError:
        raise
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, ValueError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{place}: the Parquet file is damaged ({cause}). Get it again.") from None
    # This is how pandas saves an index that has no name.
    index = [name for name in columns if name.startswith("__index_level_")]
    return columns.set_index(index).rename_axis([None] * len(index)) if index else columns


def _series(column: Any) -> pd.Series:
    if column.dtype.is_decimal():
        column = column.cast(float)
    values = pd.Series(column.to_numpy())
    zone = getattr(column.dtype, "time_zone", None)
    return values.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else values
