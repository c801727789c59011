"""Patterns that give away numbers as no plain returns. The reader and the Python functions both look for them."""

import re

import numpy as np

from erse_engine.sources.reader.cells.headings import CODES
from erse_engine.sources.reader.cells.numbers import Flags, Floats

# What -99.99 becomes when a whole table is divided by 100.
DIVIDED_CODE = -0.9999
# Rows in another unit are 100 times off, where a crash is about 10 times a calm month.
_UNIT_JUMP = 35


def column_quantiles(values: Floats, *shares: float) -> list[Floats]:
    """Passing over NaN. numpy's own is slow for thousands of columns, and warns at empty ones."""
    ordered = np.sort(values, axis=0)
    last = np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0)
    return [ordered[np.round(share * last).astype(int), np.arange(values.shape[1])] for share in shares]


def equal_to(values: Floats, code: float) -> Flags:
    """Also in single precision."""
    return np.abs(values / code - 1) < 1e-7


def lone_codes(values: Floats) -> list[float]:
    """Numbers such as -88 or 9999 among the `values`. One is no code if other returns lie near it."""
    large = values[np.abs(values) > 50]
    nines = [
        v for v in np.unique(large[np.abs(large) >= 99]).tolist() if re.fullmatch(r"-?9+\.(9+|0)", repr(v))
    ]
    counts = {code: equal_to(large, code).sum() for code in (*CODES["suspect_numbers"], *nines)}
    return [code for code, n in counts.items() if n and (np.abs(large / code - 1) < 0.1).sum() <= 2 * n]


def change_of_unit(log_sizes: Floats, fewest: int) -> tuple[int, str] | None:
    """The row from which the values are in another unit, and how they differ, as in "97 times larger".

    `log_sizes` are relative to each asset's usual size, or NaN. The `fewest` of them must lie on either side.
    """
    count, total = np.cumsum((~np.isnan(log_sizes)).sum(axis=1)), np.cumsum(np.nansum(log_sizes, axis=1))
    before, after = count[:-1], count[-1] - count[:-1]
    shift = (total[-1] - total[:-1]) / np.maximum(after, 1) - total[:-1] / np.maximum(before, 1)
    is_suspect = (np.minimum(before, after) >= fewest) & (np.abs(shift) > np.log(_UNIT_JUMP))
    if not is_suspect.any():
        return None
    row = int((is_suspect * np.abs(shift) * np.sqrt(before * after)).argmax())
    return row + 1, f"{np.exp(abs(shift[row])):.0f} times {'larger' if shift[row] > 0 else 'smaller'}"


def look_gross(values: Floats) -> bool:
    """Gross returns scatter around 1, where prices near 1 stay close to the month before."""
    if (np.fmin.reduce(values) > 2).any():
        return False
    present = values[:, (~np.isnan(values)).sum(axis=0) > 2]
    if present.size == 0 or (np.abs(column_quantiles(present, 0.5)[0] - 1) > 0.06).any():
        return False
    spread = np.nansum((present - np.nanmean(present, axis=0)) ** 2)
    return bool(np.nansum(np.diff(present, axis=0) ** 2) > spread)


def wander_apart(values: Floats) -> bool:
    """Whether each column of positive numbers drifts by itself, as prices do. Money funds follow one rate."""
    logs = np.log(values[:, ~np.isnan(values).any(axis=0)])
    n_rows, n_columns = logs.shape
    if n_rows < 12 or n_columns < 2:
        return False
    moves = np.diff(logs, axis=0)
    drift = (moves.var(axis=0) < logs.var(axis=0)).mean() > 0.5 and np.median(np.abs(moves)) < 0.3
    # This is 1 / n for independent moves, and 1 for equal ones.
    in_common = moves.mean(axis=1).var() / max(moves.var(axis=0).mean(), 1e-300)
    return bool(drift and in_common < (1 + 1 / n_columns) / 2)
