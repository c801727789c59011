"""Files of returns and holdings, as people really save them."""

from erse_engine.sources.reader.returns import Reading, load_bytes, read_bytes, read_file, read_returns

__all__ = ["Reading", "load_bytes", "read_bytes", "read_file", "read_returns"]
