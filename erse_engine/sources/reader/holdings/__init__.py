"""Reading files with a row for each asset: holdings, a benchmark's weights, and groups."""
