"""The monthly returns of the recorded homes, with a correction, a rename, a revision and a vanished asset."""

import numpy as np
import pandas as pd

MONTHS = pd.period_range("2018-01", "2021-10", freq="M", name="month")
RENAMED, REVISED, VANISHED, NEXT = "2021-06", "2021-08", "2021-09", "2021-10"


def market(betas, seed):
    """Decimal returns, months × assets, driven by one factor."""
    random = np.random.default_rng(seed)
    factor = random.normal(0.008, 0.04, (len(MONTHS), 1))
    noise = random.normal(0, 0.025, (len(MONTHS), len(betas)))
    return pd.DataFrame(factor * list(betas.values()) + noise, MONTHS, list(betas))


def funds(newest, corrected):
    """The user's returns as they were known when `newest` was their last month."""
    # A1 is calm enough for a bound of 0 to bind, and A5 breaks the assumption of positive correlations.
    # With most seeds the loss of A4 opens a turnover_jump, which the next month would resolve.
    returns = market({"A0": 0.9, "A1": 0.6, "A2": 1.0, "A3": 1.1, "A4": 0.8, "A5": -0.3}, seed=6)
    returns.loc[pd.PeriodIndex(["2018-09", "2019-10", "2020-07"], freq="M"), "A2"] = np.nan
    returns.loc[:"2019-04", "A3"] = np.nan
    if not corrected:
        returns.loc["2020-02", "A0"] += 0.01
    if newest >= RENAMED:
        returns = returns.rename(columns={"A1": "B1"})
    if newest >= REVISED:
        returns.loc["2021-07", "A0"] += 0.03
        returns.loc["2020-11", "A0"] -= 0.025
    if newest >= VANISHED:
        returns = returns.drop(columns="A4")
    return returns.loc[:newest]


def library_text(newest):
    betas = {"SMALL LoBM": 1.3, "ME1 BM2": 1.1, "SMALL HiBM": 1.2, "BIG LoBM": 1.0, "ME2 BM2": 0.9}
    percent = 100 * market(betas | {"BIG HiBM": -0.1}, seed=2).loc[:newest]
    percent.index = percent.index.strftime("%Y%m")
    blocks = [
        f"  Average {title} Weighted Returns -- Monthly\n{values.to_csv(float_format='%9.4f', index_label='')}\n"
        for title, values in (("Value", percent), ("Equal", 1.1 * percent))
    ]
    return f"This file was created using the {percent.index[-1]} CRSP database.\n\n" + "".join(blocks)


def write_monthly_returns(folder, newest, corrected=True):
    (folder / "library").mkdir(parents=True, exist_ok=True)
    (folder / "library" / "6_Portfolios.csv").write_text(library_text(newest))
    funds(newest, corrected).to_csv(folder / "funds.csv", float_format="%.6f")
