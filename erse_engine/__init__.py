"""ERSE covariance estimates and minimum-variance weights."""
