"""The reference data's stocks while they were in a US index, and that index with equal weights."""

import pandas as pd


def prices_file(data):
    return data / "panels" / "us_index_members_daily_prices.zip"


def equal_weights(data):
    """Month ends × stocks. A member is a stock with a price on the month's last trading day."""
    prices = pd.read_csv(prices_file(data), index_col=0, parse_dates=True)
    is_member = prices.groupby(prices.index.to_period("M")).tail(1).notna()
    return is_member.div(is_member.sum(axis=1), axis=0).where(is_member)
