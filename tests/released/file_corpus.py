"""Made-up files of returns and holdings, each with what it truly holds. It imports nothing from the engine."""

import calendar
import itertools
import math
import random
from dataclasses import dataclass, field
from datetime import date, datetime
from zoneinfo import ZoneInfo

N_MONTHS = 30
MONTH_ENDS = [
    date(2021 + n // 12, n % 12 + 1, calendar.monthrange(2021 + n // 12, n % 12 + 1)[1])
    for n in range(N_MONTHS)
]


@dataclass(frozen=True)
class Case:
    """`truth` is by asset: its returns by month, or its position. It is None for a file that nothing can be read from.

    Unless the file `may_stop`, it must be read.
    """

    text: str
    truth: dict | None
    options: dict = field(default_factory=dict)
    may_stop: bool = False
    holdings_kind: str | None = None


def summary(truth, holdings_kind=None):
    """What is recorded of a reading: each asset's first and last month and a checksum, or its position."""
    if holdings_kind:
        return {"kind": holdings_kind, "positions": {name: round(size, 6) for name, size in truth.items()}}
    return {
        name: [min(months), max(months), round(sum(n * r for n, r in enumerate(months.values(), 1)), 5)]
        for name, months in truth.items()
    }


def returns_of(seed, volatility=0.04):
    draw = random.Random(seed)
    return [round(0.005 + volatility * 3.5 * (draw.random() - 0.5), 4) for _ in MONTH_ENDS]


def prices_of(seed, start=None, volatility=0.04):
    level = start or 20 + 280 * random.Random(f"level of {seed}").random()
    return [round(level := level * (1 + change), 4) for change in returns_of(seed, volatility)]


def by_month(returns, dates=MONTH_ENDS):
    return {f"{day:%Y-%m}": change for day, change in zip(dates, returns, strict=True)}


def changes(prices, dates=MONTH_ENDS):
    return by_month([later / earlier - 1 for earlier, later in itertools.pairwise(prices)], dates[1:])


def table(head, columns, dates=MONTH_ENDS):
    return head + "\n" + "".join(",".join(map(str, row)) + "\n" for row in zip(dates, *columns, strict=True))


def wide(names, kind, head=None, seed=""):
    """Of returns, of prices, or of prices that are "rebased" to begin near 100."""
    seeds = [f"{seed}{position} of {len(names)} {names[0]}" for position in range(len(names))]
    head = head or ",".join(["Date", *names])
    if kind == "returns":
        columns = list(map(returns_of, seeds))
        return Case(table(head, columns), dict(zip(names, map(by_month, columns), strict=True)))
    columns = [prices_of(each, 100 if kind == "rebased" else None) for each in seeds]
    return Case(table(head, columns), dict(zip(names, map(changes, columns), strict=True)), {"prices": True})


TICKERS = [
    "LOW PH BID NAV", "ALD BIR LOW PH BID NAV CED", "NAV VO", "P RI", "OPEN LOW NAV", "OPEN PH LOW NAV P", "PH PL P",
    "NAV VOL ALD", "RET LOW NAV VO", "LAST ASK BID MV", "HIGH LOW NAV", "TR TRI NAV", "ALD VO", "low ph bid nav",
]  # fmt: skip
TICKER_STYLES = ["{}", "{} US Equity", "{}.N", "{}-US", "NYSE:{}", "US_{}", "{} (USD)"]
FUND_NAMES = [
    "Alder Dividend,Alder High,Alder Low,Alder Price",
    "Alder,Alder Dividend,Alder Low Vol,Alder Total Return",
    "Climate,Climate Change,Birch Bond",
    "Europe,Europe High,Europe Low",
    "Europe High,Europe Low,Asia High,Asia Low",
    "High Yield,Low Yield,Dividend Yield,Price Yield",
    "Low Vol,High Vol,Dividend,Performance",
    "Momentum,Volume,Size",
    "Open Fund,Low Fund,NAV Fund,Dividend Fund",
    "SP500 Price,SP500 Total Return,Gold",
    "Cedar NAV,Cedar Turnover,Birch NAV",
    "Return,Dividend,Growth",
    "Alder NAV,Alder Price,Birch NAV,Birch Price",
    "Low Price,High Price,Low Vol,High Vol",
    "Update,Mandate,Date Palm,Period Homes",
]


def assets_called_like_fields():
    for tickers, style, kind in itertools.product(TICKERS, TICKER_STYLES, ("returns", "prices", "rebased")):
        names = [style.format(ticker) for ticker in tickers.split()]
        yield f"{kind} of {', '.join(names)}", wide(names, kind)
    for names, kind in itertools.product(FUND_NAMES, ("returns", "prices", "rebased")):
        yield f"{kind} of {names}", wide(names.split(","), kind)


HEADERS = {
    "Name,Alder,Birch,Cedar\nCurrency,USD,USD,USD\nTicker,ALD,BIR,CED": "ALD BIR CED",
    "Name,Alder,Birch,Cedar\nTicker,ALD,BIR,CED\nCurrency,USD,USD,USD": "ALD BIR CED",
    "Name,Alder,Birch,Cedar\nCurrency,USD,EUR,USD\nTicker,LOW,NAV,PH": "LOW NAV PH",
    "Ticker,ALD,BIR,CED\nCurrency,USD,USD,USD\nName,Alder,Birch,Cedar": "Alder Birch Cedar",
    "Name,Alder,Birch,Cedar\nCurrency,USD,USD,USD\nISIN,XX01,XX02,XX03": "XX01 XX02 XX03",
    "Name,Alder,Birch,Cedar\nCurrency,USD,USD,USD\nDate,ALD,BIR,CED": "ALD BIR CED",
    "Name,Alder,Birch,Cedar\nCurrency,USD,USD,USD\n,ALD,BIR,CED": "ALD BIR CED",
    "Name,Alder,Birch,Cedar\nCode,ALD,BIR,CED": "ALD BIR CED",
    "ISIN,XX01,XX02,XX03\nCode,ALD,BIR,CED\nCurrency,USD,USD,USD": "ALD BIR CED",
    "Name,Alder,Birch,Cedar\nTicker,ALD,BIR,CED": "ALD BIR CED",
    "Name,Alder,Birch,Cedar\nCurrency,USD,EUR,SEK": "Alder Birch Cedar",
    "Name,Alder,Birch,Cedar\nCurrency,USD,USD,USD\nSector,Oil,Banks,Food": "Alder Birch Cedar",
    "Name,Alder,Birch,Cedar\nCode,U:ALD(RI),BIR(RI),900(RI)\nCURRENCY,U$,U$,U$": "Alder Birch Cedar",
    "Name,Alder,Birch,Cedar\nTicker,ALD,BIR,CED\nField,PX_LAST,PX_LAST,PX_LAST": "ALD BIR CED",
    ",Stocks,,\nDate,LOW,NAV,PH": "LOW NAV PH",
    ",Stocks,,Funds\nDate,LOW,NAV,VO": "LOW NAV VO",
    ",LOW,NAV,PH\nDates,PX_LAST,PX_LAST,PX_LAST": "LOW NAV PH",
    "Price,Close,Close,Close\nTicker,LOW,NAV,PH\nDate,,,": "LOW NAV PH",
}


def headers_of_several_rows():
    for head, names in HEADERS.items():
        yield f"prices under {head!r}", wide(names.split(), "prices", head)


def fields_of(seed):
    """One asset's fields, by a word for each."""
    close, draw = prices_of(seed), random.Random(f"bars of {seed}")
    opening = [round(price * (0.995 + 0.01 * draw.random()), 4) for price in (close[0], *close[:-1])]
    steps = [later - earlier for earlier, later in itertools.pairwise(close)]
    return {
        "close": close,
        "open": opening,
        "high": [
            round(max(pair) * (1 + 0.03 * draw.random()), 4) for pair in zip(opening, close, strict=True)
        ],
        "low": [
            round(min(pair) * (1 - 0.03 * draw.random()), 4) for pair in zip(opening, close, strict=True)
        ],
        "adjusted": [round(price * 1.01 ** (month // 3), 4) for month, price in enumerate(close)],
        "volume": [int(4e5 + 5e5 * draw.random()) for _ in close],
        "thousands": [round(400 * math.exp(2 * draw.random()), 1) for _ in close],
        "change": ["", *(round(step, 4) for step in steps)],
        "percent": ["", *(round(100 * step / price, 4) for step, price in zip(steps, close, strict=False))],
        "dividend": [0.4 if month % 3 == 2 else "" for month in range(N_MONTHS)],
        "millions": ["1.2M"] * N_MONTHS,
        "blank": [""] * N_MONTHS,
        "monthly": [round(price / 300, 2) for price in close],
        "cap": [round(price * 812.5, 1) for price in close],
        "bid": [round(price - 0.01, 4) for price in close],
        "ratio": [round(price / 7 + draw.random(), 2) for price in close],
    }


# Each heading with its field. The first is that of the asset's name, and the starred one has its returns.
DOWNLOADS = [
    "Close=close*,Open=open,High=high,Low=low,Volume=volume",
    "Adj Close=adjusted*,Open=open,High=high,Low=low,Close=close,Volume=volume",
    "Adj Close=adjusted*,Close=close",
    "Close=close*,Volume=volume",
    "Close=close*,Volume=millions",
    "Close=close*,Open=open",
    "Close=close*,High=high,Low=low",
    "Close=close*,High=high",
    "Price=close*,Open=blank,High=blank,Low=blank",
    "Close=close*,Change=change,% Change=percent",
    "Last=close*,Vol=volume",
    "LAST=close*,OPEN=open,HIGH=high,LOW=low",
    "Last=close*,Bid=bid,Chg=change",
    "NAV=close*,Dividend=dividend",
    "NAV=close*,Dividend=monthly",
    "Price=close*,Market Cap=cap",
    "P=close*,VO=thousands",
    "RI=adjusted*,P=close",
    "P=close*,PO=open,PH=high,PL=low",
    "Schlusskurs=close*,Erster=open,Hoch=high,Tief=low",
    "Price=close,Total Return (Gross)=adjusted*",
    "Price=close,Volume=volume,Total Return=adjusted*,Open=open,High=high,Low=low",
    "Close=close,Volume=volume,TR Index=adjusted*",
    "Price=close,CVol=volume,Gross Total Return Index=adjusted*",
    "Close=close*,Trading Volume=volume",
]


def downloads():
    for layout in DOWNLOADS:
        pairs = [pair.split("=") for pair in layout.split(",")]
        taken = next(word[:-1] for _, word in pairs if word.endswith("*"))
        of = {asset: fields_of(asset + layout) for asset in ("ALD", "LOW")}
        columns = {asset: [own[word.rstrip("*")] for _, word in pairs] for asset, own in of.items()}
        headings = [heading for heading, _ in pairs]
        truth = {asset: changes(own[taken]) for asset, own in of.items()}
        text = table(",".join(["Date", *headings]), columns["ALD"])
        yield f"one asset's {layout}", Case(text, {headings[0]: truth["ALD"]}, {"prices": True})
        heads = {
            "after": ",".join(["Date", *(f"{asset} {heading}" for asset in of for heading in headings)]),
            "below": ",".join(["", *(asset for asset in of for _ in headings)])
            + "\n"
            + ",".join(["Date", *headings * 2]),
        }
        for where, head in heads.items():
            yield (
                f"{layout} {where} each ticker",
                Case(table(head, columns["ALD"] + columns["LOW"]), truth, {"prices": True}),
            )
    of = {asset: fields_of(asset) for asset in ("ALD", "BIR")}
    head = "Date,ALD Close,ALD Volume,ALD PE,BIR Close,BIR Volume,BIR PE"
    columns = [own[word] for own in of.values() for word in ("close", "volume", "ratio")]
    truth = {asset: changes(own["close"]) for asset, own in of.items()}
    yield "an unknown field of each asset", Case(table(head, columns), truth, {"prices": True})
    columns = [of["ALD"][word] for word in ("close", "adjusted", "ratio")]
    truth = {"Price": changes(of["ALD"]["adjusted"])}
    yield (
        "an index and an unknown field",
        Case(table("Date,Price,Total Return (Gross),PE", columns), truth, {"prices": True}),
    )
    bars = [of["ALD"][word] for word in ("open", "high", "low", "close")]
    yield (
        "bars under unknown headings",
        Case(table("Date,Avaus,Ylin,Alin,Loppu", bars), None, {"prices": True}),
    )


def funds_that_move_together():
    market, draw = returns_of("market"), random.Random("tracking")
    for names in (
        "Balanced Low,Balanced,Balanced High",
        "Alder P,Alder PH,Birch P",
        "Water,Water P,Bond,Bond P",
        "World,World MV,Asia,Asia MV",
        "SPY,IVV,VOO,SPLG",
    ):
        levels = [99.5 + position / 2 for position in range(len(names.split(",")))]
        indexes = [
            list(itertools.accumulate(market, lambda level, r: level * (1 + r), initial=start))[1:]
            for start in levels
        ]
        columns = [[round(price + 0.1 * draw.random(), 4) for price in index] for index in indexes]
        truth = dict(zip(names.split(","), map(changes, columns), strict=True))
        yield f"funds on one index: {names}", Case(table(f"Date,{names}", columns), truth, {"prices": True})


def long_prices():
    of = {asset: fields_of(asset) for asset in ("ALD", "BIR")}
    for heading, word, taken in (
        ("Total Return", "adjusted", "adjusted"),
        ("Total Return", "thousands", "close"),
        ("TR", "thousands", "close"),
        ("Total Return USD", "adjusted", "adjusted"),
    ):
        rows = (
            f"{day},{asset},{own['close'][row]},{own[word][row]}\n"
            for row, day in enumerate(MONTH_ENDS)
            for asset, own in of.items()
        )
        truth = {asset: changes(own[taken]) for asset, own in of.items()}
        yield (
            f"long prices beside {heading}={word}",
            Case(f"Date,Ticker,Close,{heading}\n" + "".join(rows), truth, {"prices": True}),
        )


def calm_funds():
    for seed in range(8):
        names, levels = ["Alder", "Birch", "Cedar", "Dogwood"], (102, 118, 102.5, 89)
        columns = [
            prices_of(f"{name} {seed}", level, 0.008) for name, level in zip(names, levels, strict=True)
        ]
        truth = dict(zip(names, map(changes, columns), strict=True))
        yield (
            f"four calm funds, {seed}",
            Case(table("Date," + ",".join(names), columns), truth, {"prices": True}),
        )
    for start in (0.005, 0.00002):
        coins = [
            [f"{price * start / 100:.10f}" for price in prices_of(f"coin {n}", 100, 0.1)] for n in range(3)
        ]
        yield f"prices near {start}, without the option", Case(table("Date,A,B,C", coins), None)
    for start, step in ((10_000, 30.09), (40_000, 30), (40_010, 30)):
        columns = [prices_of("stocks"), [round(start + step * month, 2) for month in range(N_MONTHS)]]
        truth = dict(zip(("Stocks", "Cash"), map(changes, columns), strict=True))
        yield (
            f"an index of cash from {start}",
            Case(table("Date,Stocks,Cash", columns), truth, {"prices": True}),
        )
    rate = [0.002 + 0.0001 * month for month in range(N_MONTHS)]
    funds = [[round(each - fee, 6) for each in rate] for fee in (0.0001, 0.0003)]
    yield (
        "money funds' returns",
        Case(table("Date,A,B", funds), dict(zip("AB", map(by_month, funds), strict=True))),
    )


DATE_STYLES = {
    "serial numbers": lambda day: (day - date(1899, 12, 30)).days,
    "eight digits": lambda day: f"{day:%Y%m%d}",
    "serial numbers with a time": lambda day: (day - date(1899, 12, 30)).days + 0.6667,
    "ISO dates": date.isoformat,
}


def columns_of_dates():
    prices = {name: prices_of(name) for name in ("ALD", "BIR")}
    truth = {
        "ALD": changes(prices["ALD"][2:], MONTH_ENDS[2:]),
        "BIR": changes(prices["BIR"][:-2], MONTH_ENDS[:-2]),
    }
    for (style, written), second in itertools.product(
        DATE_STYLES.items(), ("Date", "Date.1", "Date_2", "Unnamed: 2", "Stichtag")
    ):
        columns = [prices["ALD"][2:], list(map(written, MONTH_ENDS[:-2])), prices["BIR"][:-2]]
        text = table(f"Date,ALD,{second},BIR", columns, list(map(written, MONTH_ENDS[2:])))
        yield f"{style} under Date and {second}", Case(text, truth, {"prices": True})
    columns = [prices["ALD"][2:], MONTH_ENDS[:-2], prices["BIR"][:-2]]
    yield (
        "a row of units above two columns of dates",
        Case(table("Date,ALD,Date,BIR\n-,(USD),-,(EUR)", columns, MONTH_ENDS[2:]), truth, {"prices": True}),
    )
    columns[0] = ["#DIV/0!", *columns[0][1:]]
    yield (
        "a damaged first row beside two columns of dates",
        Case(table("Date,ALD,Date,BIR", columns, MONTH_ENDS[2:]), None, {"prices": True}),
    )
    for style, written in DATE_STYLES.items():
        text = table("Date,ALD,BIR,Booked", [*prices.values(), list(map(written, MONTH_ENDS))])
        whole = {name: changes(own) for name, own in prices.items()}
        yield f"{style} in a last column", Case(text, whole, {"prices": True}, may_stop=True)


def in_utc(days, hour, zone):
    moments = (datetime(day.year, day.month, day.day, hour, tzinfo=ZoneInfo(zone)) for day in days)
    return [f"{moment.astimezone(ZoneInfo('UTC')):%Y-%m-%dT%H:%M:%SZ}" for moment in moments]


def chosen_assets():
    of = {asset: fields_of(asset) for asset in ("ALD", "BIR")}
    columns = [own[word] for own in of.values() for word in ("close", "adjusted")]
    for head in (
        "Date,ALD,ALD(RI),BIR,BIR(RI)",
        "Price,Close,Adj Close,Close,Adj Close\nTicker,ALD,ALD,BIR,BIR",
    ):
        options = {"prices": True, "keep": ["ALD"]}
        yield (
            f"one asset kept of {head!r}",
            Case(table(head, columns), {"ALD": changes(of["ALD"]["adjusted"])}, options),
        )


def odd_dates():
    returns, prices = returns_of("dates"), prices_of("dates")
    for hour, zone in (
        (21, "UTC"),
        (20, "UTC"),
        (22, "UTC"),
        (16, "America/New_York"),
        (17, "Europe/Berlin"),
    ):
        closes = in_utc(MONTH_ENDS, hour, zone)
        yield (
            f"returns at {hour} in {zone}",
            Case(table("Date,A", [returns], closes), {"A": by_month(returns)}),
        )
        yield (
            f"prices at {hour} in {zone}",
            Case(table("Date,A", [prices], closes), {"A": changes(prices)}, {"prices": True}),
        )
    firsts = [day.replace(day=1) for day in MONTH_ENDS]
    for zone in ("Europe/Berlin", "Europe/London", "Asia/Tokyo", "Asia/Hong_Kong", "Australia/Sydney"):
        text = table("Date,A", [prices], in_utc(firsts, 0, zone))
        yield (
            f"bars from midnight in {zone}",
            Case(text, {"A": changes(prices)}, {"prices": True}, may_stop=True),
        )
    for style in ("%y/%m/%d", "%d/%m/%y", "%m/%d/%y"):
        text = table("Date,A", [returns], [f"{day:{style}}" for day in MONTH_ENDS])
        yield f"dates as {style}", Case(text, {"A": by_month(returns)}, may_stop=style.startswith("%y"))
    newest_first = table("Date,A", [prices[::-1]], MONTH_ENDS[::-1])
    for time in ("16:00", "3:59 PM ET", "09:31:05"):
        for where, text in (
            ("first", newest_first.replace("A\n", f"A\n{time},99\n")),
            ("last", f"{table('Date,A', [prices])}{time},99\n"),
        ):
            yield f"a live quote of {time} {where}", Case(text, {"A": changes(prices)}, {"prices": True})
    for mark in ("", "#", "## "):
        blocks = (
            f"{mark}Average {weighting} Weighted Returns -- Monthly\n" + table(",A,B", [column, column])
            for weighting, column in (("Equal", returns[::-1]), ("Value", returns))
        )
        yield f"titles after {mark!r}", Case("\n\n".join(blocks), dict.fromkeys("AB", by_month(returns)))


AMOUNTS = {"ALD": 50000, "BIR": 30000, "CED": 19960, "DOG": 40}
WEIGHTS = {"ALD": 0.5, "BIR": 0.3, "CED": 0.1996, "DOG": 0.0004}
HOLDINGS_COLUMNS = {
    "value": list(AMOUNTS.values()),
    "converted": [7.8 * amount for amount in AMOUNTS.values()],
    "local": [5000, 30000, 1800, 40],
    "one foreign": [55000, 33000, 21956, 400],
    "beta": [1.2, 1.5, 1, 1],
    "beta times value": [60000, 45000, 19960, 40],
    "currency": ["USD", "SEK", "EUR", "SEK"],
    "percent": [50, 30, 19.96, 0.04],
    "rounded": [50, 30, 20, 0],
    "coarse": [50, 30, 19.9, 0],
    "shares": [100, 1000, 90, 8],
    "price": [50, 30, 20, 5],
    "own price": [500, 30, 19960 / 90, 5],
}
# Each heading with its column, and how the file is to be read. It may stop, if that ends in a question mark.
HOLDINGS = {
    **{
        f"{heading}=value": "amounts"
        for heading in (
            *(
                "Market Value USD",
                "USD Market Value",
                "Value SEK",
                "Market Value in CAD",
                "Mkt Value Base",
                "Valuation",
            ),
            *(
                "Position (EUR)",
                "Holding USD",
                "Value of Shares",
                "Net Exposure",
                "Belopp",
                "Cur. val",
                "EUR",
                "Amount",
            ),
        )
    },
    "Shares=shares": None,
    "Position=shares": None,
    "Amount=shares,Price=price": None,
    "Amount=shares,Closing=price,Lokalwert=local": None,
    "Amount (USD)=value,Price=price": "amounts",
    "Amount=shares,Price=own price,Value=value": "amounts",
    "Amount=shares,Closing=price,Currency=currency,Local value=local,Value in SEK=value": "amounts",
    "Currency=currency,Value (SEK)=value": "amounts",
    "Currency=currency,Value=local,Value (SEK)=value": "amounts",
    "Currency=currency,Value=local": None,
    "Value (local)=local,Value (USD)=value": "amounts",
    "Value=local,Value in EUR=value": "amounts",
    "Market Value=value,Market Value USD=converted": "amounts",
    "Market Value=value,Market Value (USD)=converted": "amounts?",
    "Market Value (HKD)=value,Market Value (USD)=converted": "amounts?",
    "Market Value=value,Market Value (%)=percent": "amounts",
    "Market Value (%)=percent,Market Value=value": "weights",
    "Market Value=value,Weight (%)=percent": "weights",
    "Marktwert=value,Gewichtung (%)=rounded": "amounts",
    "Betrag=value,Gewichtung=rounded": "amounts",
    "Market Value=value,% of Fund=rounded": "amounts",
    "Kurswert=value,Gewichtung=percent": "weights",
    "Market Value (Local)=local,% of Fund=percent": "weights",
    "Currency=currency,Market Value=local,% of Fund=percent": "weights",
    "Amount=shares,Weightings=percent": "weights",
    "Local Market Value=local,Fund Market Value=value": None,
    "Value (local)=local,Total EUR=value": None,
    "Exposure=value,Market Value USD=local": "amounts",
    "Market Value=local,Market Value USD=value": "amounts",
    "Market Value=value,Market Value (Change $)=shares": "amounts",
    "Amount=shares,Pris=own price,Total=value": None,
    "Amount=shares,Closing=own price,Gegenwert=converted": None,
    "Value=one foreign,Value in EUR=value": "amounts",
    "Value=one foreign,Value EUR=value": "amounts",
    "Exposure=value,Beta=beta,Beta exposure=beta times value": "amounts",
    "Amount=value,Beta=beta,Beta Adjusted=beta times value": "amounts",
    "Amount=shares,Available Qty=shares,Price=own price,Total=value": None,
    "Gewichtung=coarse,Marktwert=value": "amounts",
    "Net Assets=value": "amounts",
    "MarketValueUSD=value": "amounts",
    "Amount=shares,Price=price,Weightings=percent": "weights",
}


def holdings():
    for layout, outcome in HOLDINGS.items():
        headings, words = zip(*(pair.split("=") for pair in layout.split(",")), strict=True)
        text = table(
            ",".join(["Ticker", *headings]), [HOLDINGS_COLUMNS[word] for word in words], list(AMOUNTS)
        )
        kind = (outcome or "amounts").rstrip("?")
        truth = outcome and {"amounts": AMOUNTS, "weights": WEIGHTS}[kind]
        yield f"holdings under {layout}", Case(text, truth, may_stop=outcome != kind, holdings_kind=kind)
        if "Closing" in layout:
            yield (
                f"holdings under {layout}, as amounts",
                Case(text, truth, {"kind": "amounts"}, holdings_kind=kind),
            )


def corpus():
    families = (
        assets_called_like_fields,
        headers_of_several_rows,
        downloads,
        funds_that_move_together,
        long_prices,
        calm_funds,
        columns_of_dates,
        chosen_assets,
        odd_dates,
        holdings,
    )
    return dict(itertools.chain.from_iterable(family() for family in families))


def reading(case, path, read_returns, read_holdings):
    """The summary of what a release's functions make of the case, or None if they refuse it."""
    path.write_text(case.text, "utf-8")
    try:
        if case.holdings_kind:
            found = read_holdings(path, **case.options)
            return summary(found.positions.to_dict(), found.kind)
        returns = read_returns(path, **case.options)
    except (ValueError, TypeError) as error:
        # Release 0.1.0 lacks some of the keywords.
        if type(error).__name__ != "DataError" and "unexpected keyword" not in str(error):
            raise
        return None
    columns = {name: column.dropna() for name, column in returns.items()}
    return summary(
        {name: by_month(column.tolist(), column.index) for name, column in columns.items() if len(column)}
    )
