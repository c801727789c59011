"""The headings that say what a column holds. Of several in one file, the earliest here counts."""

from collections.abc import Sequence

from erse_engine.sources.reader.sheet import Row, heading_words

ASSET = (
    *("asset", "assets", "asset id", "asset name", "permno", "ticker", "symbol", "isin", "cusip", "sedol"),
    *("security", "instrument", "stock", "fund", "code", "id", "name", "security name", "fund name"),
    *("holding", "portfolio", "variable", "series"),
)
RETURN = (
    *("total return", "return", "returns", "ret", "monthly return", "daily return", "mthret", "dlyret"),
    *("return pct", "performance", "value"),
)
PRICE = ("adj close", "adjusted close", "adjclose", "adjusted", "price", "prices", "close", "nav", "value")
WEIGHT = (
    *("weight", "weights", "current weight", "portfolio weight", "weight pct", "weight percent", "weighting"),
    *("allocation", "percent", "pct", "of portfolio", "of nav", "of net assets", "gewicht", "poids", "peso"),
)
AMOUNT = (
    *("market value", "marketvalue", "amount", "amounts", "value", "current value", "position value", "mv"),
    *("exposure", "notional", "balance", "betrag", "wert", "marktwert", "montant", "valeur", "valor"),
)
QUANTITY = ("quantity", "qty", "shares", "units", "contracts", "price")


def find_column(header: Row, headings: Sequence[str]) -> int | None:
    words = [heading_words(cell) for cell in header]
    return next((words.index(heading) for heading in headings if heading in words), None)
