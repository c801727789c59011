"""A Parquet file as a sheet of text cells."""

import io

import numpy as np
import pandas as pd

from erse_engine.errors import DataError
from erse_engine.sources.reader.cells.sheet import Row, Sheet, StoredNumber, check_size, check_unzipped_size


def parquet_sheet(data: bytes) -> Sheet:
    import pyarrow as pa

    try:
        frame = _read_within_limits(data)
    except DataError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise DataError(f"the Parquet file is damaged or cut off ({error}).") from error
    columns = [(str(name), column) for name, column in frame.items()]
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None:
        levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
        columns[:0] = [(str(level.name or ""), pd.Series(level)) for level in levels]
    rows: list[Row] = [[name for name, _ in columns]]
    rows += zip(*(_texts(column) for _, column in columns), strict=True)
    return Sheet(rows, range(len(rows)))


def _read_within_limits(data: bytes) -> pd.DataFrame:
    import pyarrow.parquet as pq

    metadata = pq.read_metadata(io.BytesIO(data))
    check_size(metadata.num_rows, metadata.num_columns, metadata.num_rows * metadata.num_columns)
    check_unzipped_size(sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups)))
    columns = list(metadata.schema)
    for column in columns:
        if column.max_repetition_level:
            raise DataError(f"column {column.path!r} holds lists, where one value a row is needed.")
    # As categories, a text that is stored once stays in memory once.
    texts = [column.path for column in columns if column.physical_type == "BYTE_ARRAY"]
    return pd.read_parquet(io.BytesIO(data), read_dictionary=texts)


def _texts(column: pd.Series) -> list[str]:
    if column.dtype == np.float64:
        return list(map(StoredNumber, column.tolist()))
    if column.dtype == np.float32:
        # numpy prints the digits that were stored, where widening would add noise to them.
        return list(map(StoredNumber, column.to_numpy()))
    codes, distinct = pd.factorize(column)
    texts = [str(value) if isinstance(value, str) else StoredNumber(value) for value in distinct] + [""]
    return [texts[code] for code in codes.tolist()]
