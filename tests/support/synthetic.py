"""Made-up returns, and files in the library's layout."""

import io
import zipfile

import numpy as np
import pandas as pd


def market(n_months, n_assets, seed=0):
    """Decimal returns driven by one strong factor, so that all correlations are well above 0."""
    random = np.random.default_rng(seed)
    factor = random.normal(0.008, 0.04, (n_months, 1)) * random.uniform(0.8, 1.3, n_assets)
    return factor + random.normal(0, 1, (n_months, n_assets)) * random.uniform(0.015, 0.03, n_assets)


def frame(n_months=60, n_assets=6, seed=0, start="2000-01"):
    """The same with labels, rounded as a file would hold them."""
    months = pd.date_range(start, periods=n_months, freq="ME", name="month")
    return pd.DataFrame(market(n_months, n_assets, seed).round(6), months, [f"A{i}" for i in range(n_assets)])


def days_frame(n_months=60, n_assets=6, seed=0, start="2000-01"):
    """Weekdays' returns of such a market."""
    dates = pd.bdate_range(start, (pd.Period(start) + n_months - 1).end_time)
    values = (market(len(dates), n_assets, seed) - 0.006) / 21**0.5
    return pd.DataFrame(values.round(6), dates.rename("day"), [f"A{i}" for i in range(n_assets)])


def months_of(days):
    return ((1 + days).resample("ME").prod(min_count=1) - 1).round(6).rename_axis("month")


def library_text(returns, release="202412"):
    """The equal-weighted block is the value-weighted one times 2."""

    kind, dates = ("Daily", "%Y%m%d") if returns.index.name == "day" else ("Monthly", "%Y%m")

    def block(title, values):
        rows = (100 * values).fillna(-99.99).to_csv(date_format=dates, float_format="%9.4f", index_label="")
        return f"  Average {title} Weighted Returns -- {kind}\n{rows}\n"

    preamble = f"This file was created using the {release} CRSP database.\n\n"
    return preamble + block("Value", returns) + block("Equal", 2 * returns)


def library_zip(returns, release="202412"):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("Portfolios.CSV"), library_text(returns, release))
    return out.getvalue()
