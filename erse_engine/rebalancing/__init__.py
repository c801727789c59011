"""A mandate through time, for the stored history, for orders and for a backtest alike."""
