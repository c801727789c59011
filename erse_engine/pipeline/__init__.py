"""The steps of a run, each in a module of its name, and what they share. `flows/monthly.py` has their order."""
