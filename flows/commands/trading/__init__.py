"""The commands on a portfolio: its targets, orders, risk and backtest."""
