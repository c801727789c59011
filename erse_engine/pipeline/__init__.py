"""The steps of a run, a module for each, and the work behind the other commands. `flows/monthly.py` has their order."""
