"""The panels that the studies run on."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from erse_engine.config.built_in_universes import BUILT_IN, START
from erse_engine.config.parameters import DEFAULTS
from erse_engine.config.read_options import ReadOptions
from erse_engine.errors import DataError
from erse_engine.months import month_end
from erse_engine.panel import Panel
from erse_engine.sources.combine import combine
from erse_engine.sources.library import Download
from erse_engine.sources.reader.returns_reader import read_bytes

PAPER_END = month_end(2024, 6)
FACTOR_FILE = "F-F_Research_Data_Factors"

# From the name of a library file to the file.
Fetch = Callable[[str], Download]


def paper_panel(universe: str, fetch: Fetch) -> Panel:
    """A built-in universe on the paper's span, as far as the source has it, with the paper's cleaning."""
    files = {name: _read(name, fetch) for name in BUILT_IN[universe]}
    return clean_like_the_paper(combine(files, START).between(None, PAPER_END))


def clean_like_the_paper(panel: Panel) -> Panel:
    """Drop assets with more than 10 gaps in the whole span, and set other gaps to 0. This looks ahead."""
    kept = np.flatnonzero(np.isnan(panel.returns).sum(axis=0) <= DEFAULTS.max_gaps)
    returns = np.nan_to_num(panel.returns.take(kept, axis=1))
    return Panel(panel.first_month, tuple(panel.assets[column] for column in kept), returns)


def risk_free_rate(fetch: Fetch) -> "pd.Series[float]":
    """The one-month Treasury bill's return, by month."""
    factors = _read(FACTOR_FILE, fetch)
    if "RF" not in factors:
        raise DataError(f"{FACTOR_FILE} has no column RF.")
    return factors["RF"]


def _read(library_file: str, fetch: Fetch) -> pd.DataFrame:
    file = fetch(library_file)
    return read_bytes(file.data, file.name, ReadOptions(units="percent")).returns
