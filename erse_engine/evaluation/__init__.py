"""Walking estimators through history, and judging the outcome."""
