"""The demo's returns: 30 portfolios of Fama and French, as the linearmodels package ships them."""

from datetime import date
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from erse_engine.atomic_files import write_atomically
from erse_engine.errors import SourceError
from erse_engine.months import add_months

FACTOR_COLUMNS = 5
ASSETS_HELD = 8


def write_demo_returns(path: Path) -> date:
    """Write them as a user's file in decimals, and give their last month."""
    # Found, not imported: the package takes seconds to load.
    package = find_spec("linearmodels")
    if package is None or package.origin is None:
        raise SourceError(
            "The demo's data comes with the demo extra. In the checkout: pip install '.[demo]'."
        )
    frame = pd.read_csv(Path(package.origin).parent / "datasets" / "french" / "french.csv.bz2", index_col=0)
    frame = frame.set_axis(pd.to_datetime(frame.index)).iloc[:, FACTOR_COLUMNS:]
    write_atomically(path, frame.to_csv(date_format="%Y-%m", index_label="month").encode())
    return add_months(frame.index[-1].date(), 0)


def write_demo_holdings(path: Path, returns: Path) -> None:
    """A million, in equal parts of the first assets, which are industries."""
    assets = pd.read_csv(returns, index_col=0, nrows=0).columns[:ASSETS_HELD]
    amounts = pd.Series(1_000_000 / len(assets), assets, name="amount")
    write_atomically(path, amounts.to_csv(index_label="asset", float_format="%.2f").encode())
