"""Settings, and what the name of a universe or a mandate stands for."""
