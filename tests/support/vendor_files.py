"""One small table of prices and returns, from which the tests make files, and reading those."""

import io
from datetime import date

import numpy as np
import pandas as pd

from erse_engine.config.read_options import ReadOptions
from erse_engine.sources.reader.returns_reader import read_bytes
from support.synthetic import frame

PRICES = (100 * (1 + frame(20, 2, start="2021-12")).cumprod()).round(2).set_axis(["AB", "CD.L"], axis=1)
RETURNS = PRICES.pct_change()[1:].round(6)
FIRSTS = PRICES.set_axis(PRICES.index - pd.offsets.MonthBegin())


def read(content, **options):
    data = content.encode() if isinstance(content, str) else content
    return read_bytes(data, "mine.csv", ReadOptions(**options))


def assert_read(content, expected=RETURNS, **options):
    returns = read(content, **options).returns
    assert (list(returns), list(returns.index)) == (list(expected), list(expected.index))
    np.testing.assert_allclose(returns, expected, atol=1e-6)


def body(table, **options):
    return table.to_csv(header=False, **options)


def long_returns(**columns):
    return RETURNS.rename_axis(columns="TICKER").stack().rename("RET").reset_index().assign(**columns)


def saved(table, **options):
    buffer = io.BytesIO()
    table.to_excel(buffer, **options)
    return buffer.getvalue()


def grid(asset, **options):
    series = RETURNS[asset]
    table = series.groupby([series.index.year, series.index.month]).sum().unstack().rename_axis("Year")
    return table.set_axis([f"{date(2000, month, 1):%b}" for month in table], axis=1).assign(**options)
