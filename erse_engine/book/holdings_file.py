"""A file of real holdings as weights of a universe's assets. All commands read it here, and in the same way."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from erse_engine.arrays import Vector, as_vector
from erse_engine.book import quotes_file
from erse_engine.book.quotes_file import QuotesFile
from erse_engine.config.limits import ROUNDING
from erse_engine.config.settings import Settings
from erse_engine.errors import DataError, did_you_mean
from erse_engine.roster import Roster, todays_name
from erse_engine.sources.reader.holdings.holdings_reader import read_holdings
from erse_engine.wording import first_few

# Positions that are this many times the fund's value are a sign of a missing row of cash or collateral.
MOST_LEVERAGE = 100


@dataclass(frozen=True)
class HoldingsSource:
    """A file of holdings, the `options` of `read_holdings` for it, and the `quotes` that price its shares.

    A row that the mandate's `no_trade` names is a position, even if it looks like cash.
    """

    path: Path
    options: Mapping[str, Any]
    quotes: Path | None = None
    no_trade: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class HoldingsFile:
    """What a fund holds, as shares of its value. The `value` is known if the file has amounts or numbers of shares.

    `by_name` has each position other than cash in the file's order, under the asset's name of today. `weights` has
    the universe's assets by number, and `unknown` has the rest. What the positions lack of 1 is cash. A file of weights
    that `adds_up` to 1 by itself can have lost no row.

    A file that counts `shares` is valued at the `quotes`, and may have `stated_values` of its own beside them.
    """

    path: Path
    sha256: str
    saved_at: datetime
    notes: tuple[str, ...]
    value: float | None
    by_name: dict[str, float]
    weights: Vector
    unknown: dict[str, float]
    adds_up: bool
    shares: dict[str, float] | None
    stated_values: dict[str, float]
    quotes: QuotesFile | None


def source_of(
    settings: Settings, path: Path, mandate: str | None, flags: Mapping[str, Any] | None = None
) -> HoldingsSource:
    """A mandate's own file is read with its `holdings_as` and its `quotes`, whatever command names the file."""
    named = [settings.mandates[mandate]] if mandate in settings.mandates else []
    owners = [
        m
        for m in (*named, *settings.mandates.values())
        if m.holdings and m.holdings.resolve() == path.resolve()
    ]
    given = {key: value for key, value in (flags or {}).items() if value is not None}
    options = {"kind": owners[0].holdings_as if owners else None} | given
    own = next(iter((*named, *owners)), None)
    return HoldingsSource(path, options, own.quotes, own.no_trade) if own else HoldingsSource(path, options)


def read(
    source: HoldingsSource, rosters: Sequence[Roster], not_cash: Container[str] | None = None
) -> HoldingsFile:
    """A name means the asset that has it in the last of the `rosters` that knows it. The very last is today's.

    A row that looks like cash is an asset if its name is in `not_cash`, by default the names in today's returns.
    """
    path, today = source.path, rosters[-1]
    found = read_holdings(path, priced=source.quotes is not None, **source.options)
    if not_cash is None:
        not_cash = {today.names[asset] for asset in today.columns}
    sizes = {str(name): float(size) for name, size in found.positions.items()}
    cash = {
        name: size
        for name, size in sizes.items()
        if found.is_cash(name, not_cash) and name not in source.no_trade
    }
    assets = {name: found.cash_quantities.get(name, size) for name, size in sizes.items() if name not in cash}
    held = _under_todays_names(path, {name: size for name, size in assets.items() if size}, rosters)
    shares = quotes = None
    if found.kind == "shares" and source.quotes:
        shares, quotes = held, quotes_file.read(source.quotes, rosters)
        quotes.require(list(shares))
        held = {name: count * quotes.by_name[name].price for name, count in shares.items()}
    total = sum(held.values()) + sum(cash.values())
    value = None if found.kind == "weights" else total
    _require_whole(path, held, total, value, has_cash=bool(cash))
    by_name = {name: size / (value or 1) for name, size in held.items()}
    numbered = {today.ids[name]: weight for name, weight in by_name.items() if name in today.ids}
    return HoldingsFile(
        path=path,
        sha256=found.sha256,
        saved_at=quotes_file.saved_at(path),
        notes=found.notes,
        value=value,
        by_name=by_name,
        weights=as_vector(numbered, len(today.names)),
        unknown={name: weight for name, weight in by_name.items() if name not in today.ids},
        adds_up=value is None and abs(total - 1) <= ROUNDING,
        shares=shares,
        stated_values={todays_name(name, rosters): stated for name, stated in found.stated_values.items()},
        quotes=quotes,
    )


def read_for_orders(source: HoldingsSource, rosters: Sequence[Roster]) -> HoldingsFile:
    """As `read`, with any `quotes`. Only the assets of `no_trade` may be ones that the universe lacks."""
    file, today = read(source, rosters), rosters[-1]
    outside = [today.names[asset] for asset in sorted(today.outside) if file.weights[asset]]
    if unknown := [*file.unknown, *(name for name in outside if name not in source.no_trade)]:
        hint = did_you_mean("asset", unknown[0], [today.names[asset] for asset in today.columns])
        raise DataError(
            f"{file.path}: it has assets that the universe lacks: {first_few(unknown)}.{hint} "
            "Correct the names, name any cash 'cash', add these to the universe's returns, or keep them as they are "
            "with the mandate's no_trade."
        )
    if source.quotes is None or file.quotes:
        return file
    if file.value is None:
        raise DataError(
            f"{file.path} has weights, but orders in shares need the fund's value. Give numbers of shares or "
            "amounts, or take `quotes` out of the mandate."
        )
    return replace(file, quotes=quotes_file.read(source.quotes, rosters))


def _require_whole(
    path: Path, held: Mapping[str, float], total: float, value: float | None, *, has_cash: bool
) -> None:
    if value is None and has_cash and abs(total - 1) > ROUNDING:
        raise DataError(
            f"{path}: with their cash the weights sum to {total:.2%}, not to 100%. Is a row missing?"
        )
    if value is not None and value <= 0:
        raise DataError(f"{path}: The holdings are worth {value:,.2f} in all, so they have no weights.")
    if (leverage := sum(map(abs, held.values())) / (value or 1)) > MOST_LEVERAGE:
        raise DataError(
            f"{path}: the long and short positions together are {leverage:,.0f} times the fund's value, which is "
            f"more than {MOST_LEVERAGE}. Is a row of cash missing?"
        )


def _under_todays_names(
    path: Path, positions: dict[str, float], rosters: Sequence[Roster]
) -> dict[str, float]:
    renamed: dict[str, float] = {}
    for written, size in positions.items():
        name = todays_name(written, rosters)
        if name in renamed:
            raise DataError(f"{path}: it has {name} twice, once under its former name. Keep one row.")
        renamed[name] = size
    return renamed
