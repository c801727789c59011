"""A mandate's walk through time, which the stored history, orders and backtests share. It does no I/O."""
