"""The library's daily files, and what they must have in common with the monthly ones."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from erse_engine.days import Days
from erse_engine.errors import DataError
from erse_engine.monitoring.same_series import all_distances
from erse_engine.panel import Panel
from erse_engine.wording import first_few

_WITHOUT_TWIN = re.compile(r"_(AC|BETA|NI|VAR|RESVAR)(_|$)", re.IGNORECASE)
_WITH_CAPITAL = re.compile(r"^\d+_Portfolios_\d+x\d+$|Prior")


def twin_of(library_file: str) -> str | None:
    """The name of the file with the same portfolios' days, unless it is known that there is none."""
    if _WITHOUT_TWIN.search(library_file):
        return None
    return library_file + ("_Daily" if _WITH_CAPITAL.search(library_file) else "_daily")


def combine_days(files: Mapping[str, pd.DataFrame], panel: Panel, n_in_files: int) -> Days:
    """The first columns of the `panel`, in those of its months that all the `files` have.

    The files go by the names of the monthly ones.
    """
    named = [frame.add_prefix(f"{name}:") if len(files) > 1 else frame for name, frame in files.items()]
    days, assets = pd.concat(named, axis=1, sort=True), list(panel.assets[:n_in_files])
    if lacking := [asset for asset in assets if asset not in days]:
        raise DataError(f"The daily files lack {first_few(lacking)}.")
    first, last = (
        max(frame.index[0] for frame in named).date(),
        min(frame.index[-1] for frame in named).date(),
    )
    whole = Days(days.index.to_numpy().astype("datetime64[D]"), days[assets].to_numpy(float))
    found = whole.between(max(first, panel.first_month), min(last, panel.last_month))
    if not len(found.dates):
        raise DataError(
            f"The daily files have no month from {panel.first_month:%Y-%m} to {panel.last_month:%Y-%m}."
        )
    return found


def require_alike(days: Days, panel: Panel) -> None:
    """An asset's days must fit its own months, and not fit another's far better, as they do if headings are swapped."""
    monthly = panel.returns[:, : days.returns.shape[1]]
    distances = all_distances(days.monthly_sums(panel.first_month, monthly), monthly)
    swapped = np.flatnonzero(
        distances.min(axis=1) < (np.nan_to_num(distances.diagonal(), posinf=0) - 0.01) / 3
    )
    unlike = np.union1d(swapped, days.checked(panel.first_month, monthly).other_series())
    if len(unlike):
        names = first_few([panel.assets[column] for column in unlike])
        raise DataError(
            f"The daily returns of {names} do not add up to their monthly ones: other data, or other units."
        )
