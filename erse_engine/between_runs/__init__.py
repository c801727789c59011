"""The commands that change a home without a run: `erse rebalance`, `alerts --ack` and `retire`."""
