"""The commands that show a home's state, and read or check what it has stored."""
