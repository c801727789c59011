"""Prefect flows and the commands that start them. Installed as `erse_flows`."""
