"""The DuckDB database. The store loads and saves, and computes nothing."""
