"""Files of returns and holdings, as people really save them.

bytes → sheets of text cells (`formats`) → one block of dated rows (`reshaping`, `blocks`, `selection`) → dated
numbers (`layouts`) → decimals (`suspects`, `units`) → consecutive months (`frequency`).
"""

from erse_engine.sources.reader.formats import load_bytes
from erse_engine.sources.reader.holdings import Holdings, read_holdings
from erse_engine.sources.reader.returns import Reading, read_bytes, read_file, read_returns

__all__ = ["Holdings", "Reading", "load_bytes", "read_bytes", "read_file", "read_holdings", "read_returns"]
