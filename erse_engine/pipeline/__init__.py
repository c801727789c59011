"""The steps of a run: ingest, estimate, realize, monitor, publish."""
