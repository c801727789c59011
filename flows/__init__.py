"""Prefect flows and the commands that start them. Installed as `erse_flows`."""

import os

# Prefect reads this when it is first imported.
os.environ.setdefault("DO_NOT_TRACK", "1")
