"""The paper's parameters, which are the engine's defaults."""

DELTA = 0.25
WINDOW = 120
MAX_GAPS = 10
