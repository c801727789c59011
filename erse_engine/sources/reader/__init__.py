"""One reader for every file of returns."""
