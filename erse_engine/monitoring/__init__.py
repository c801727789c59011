"""Correlation diagnostics, alert rules and their episodes."""
