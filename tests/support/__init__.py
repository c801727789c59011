"""Data, servers and reference implementations that the tests share."""
