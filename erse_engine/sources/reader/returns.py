"""From the bytes of a file to monthly returns in decimals."""

import io
import re
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from erse_engine.errors import DataError
from erse_engine.read_options import ReadOptions


@dataclass(frozen=True)
class Reading:
    returns: pd.DataFrame
    release: str | None
    notes: tuple[str, ...]


def load_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise DataError(f"{path}: {error.strerror}.") from error


def read_bytes(data: bytes, name: str, options: ReadOptions) -> Reading:
    if data.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            data = archive.read(archive.namelist()[0])
    text = data.decode("latin-1")
    release = re.search(r"using the (\d{6}) ", text[:500])
    blocks = re.finditer(r"^(?:Date)?,.*\n(?:\d{6} *,.*\n?)+", text, re.MULTILINE)
    block = next(blocks) if options.weighting == "value" else list(blocks)[1]
    frame = pd.read_csv(io.StringIO(block[0]), index_col=0, na_values=[-99.99, -999]).rename(columns=str.strip)
    months = pd.to_datetime(frame.index.astype(str), format="%Y%m") + pd.offsets.MonthEnd(0)
    frame.index = months.rename("month")
    return Reading(np.round(frame / (100 if options.units == "percent" else 1), 12), release and release[1], ())


def read_file(path: Path, options: ReadOptions) -> Reading:
    return read_bytes(load_bytes(path), path.name, options)


def read_returns(path: str | Path, **options: Any) -> pd.DataFrame:
    return read_file(Path(path), ReadOptions(**options)).returns
