"""The commands that set a home up, and start or end its runs."""
