"""The work behind the commands that only read: `erse risk`, `trades`, `backtest`, `verify` and `study`."""
