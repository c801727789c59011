"""A file of real holdings as weights of a universe's assets, and whether it is stale. All commands read it here."""

from collections.abc import Collection, Container, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

from erse_engine.arrays import Vector, as_vector
from erse_engine.config.limits import ROUNDING
from erse_engine.errors import DataError, did_you_mean
from erse_engine.monitoring.episodes import Finding
from erse_engine.records import Rebalance
from erse_engine.roster import Roster, find_asset
from erse_engine.sources.reader.holdings.holdings_reader import Holdings, read_holdings
from erse_engine.store.tables import runs
from erse_engine.wording import first_few


@dataclass(frozen=True, eq=False)
class HoldingsFile:
    """What a fund holds, as shares of its value. The `value` is known if the file has amounts.

    `by_name` has each position other than cash in the file's order, under the asset's name of today. `weights` has
    the universe's assets by number, and `unknown` has the rest. `stated_total` is the sum of all rows, if one of
    them is cash. Without such a row, cash is what the positions lack of 1.
    """

    path: Path
    sha256: str
    saved_at: datetime
    notes: tuple[str, ...]
    value: float | None
    by_name: dict[str, float]
    weights: Vector
    unknown: dict[str, float]
    stated_total: float | None

    @property
    def age_in_days(self) -> float:
        return (runs.now() - self.saved_at).total_seconds() / 86_400


def read(
    path: Path, rosters: Sequence[Roster], *, not_cash: Container[str] | None = None, **options: Any
) -> HoldingsFile:
    """A name means the asset that has it in the last of the `rosters` that knows it. The very last is today's.

    A row that looks like cash is an asset if its name is in `not_cash`, which by default has all of today's names.
    The `options` are those of `read_holdings`.
    """
    found = read_holdings(path, **options)
    today = rosters[-1]
    shares, value = _shares_of_value(path, found)
    cash = {name for name in shares if found.is_cash(name, today.ids if not_cash is None else not_cash)}
    positions = {name: share for name, share in shares.items() if share and name not in cash}
    by_name = _under_todays_names(path, positions, rosters)
    numbered = {today.ids[name]: share for name, share in by_name.items() if name in today.ids}
    return HoldingsFile(
        path=path,
        sha256=found.sha256,
        saved_at=datetime.fromtimestamp(path.stat().st_mtime, UTC).replace(tzinfo=None),
        notes=found.notes,
        value=value,
        by_name=by_name,
        weights=as_vector(numbered, len(today.names)),
        unknown={name: share for name, share in by_name.items() if name not in today.ids},
        stated_total=sum(shares.values()) if cash else None,
    )


def read_for_orders(path: Path, rosters: Sequence[Roster], **options: Any) -> HoldingsFile:
    """As `read`, for a file that must be complete, and have no asset that the universe lacks."""
    file = read(path, rosters, **options)
    require_complete(file)
    _refuse_unknown(path, list(file.unknown), rosters[-1].names)
    return file


def require_complete(file: HoldingsFile) -> None:
    total = file.stated_total
    if total is not None and abs(total - 1) > ROUNDING:
        raise DataError(
            f"{file.path}: with their cash the weights sum to {total:.2%}, not to 100%. Is a row missing?"
        )


def staleness(
    file: HoldingsFile, made: Sequence[Rebalance], held_month: date, most_days: float
) -> Finding | None:
    """Critical if no orders for `held_month` should follow from the file. `made` are the mandate's rebalances."""
    path = file.path.absolute()
    if file.age_in_days > most_days:
        return Finding(
            "critical",
            f"{path} was last saved on {file.saved_at:%Y-%m-%d}, {file.age_in_days:.0f} days ago, which is more than "
            f"alerts.stale_holdings_days = {most_days:g}.",
        )
    earlier = [past for past in made if past.held_month < held_month]
    if earlier and file.saved_at <= earlier[-1].made_at:
        return Finding("critical", f"{path} has not been saved since {_ordered(earlier[-1])}.")
    if same := [past for past in earlier if past.sha256 == file.sha256]:
        message = (
            f"{path} has been saved anew, but holds the same as when {_ordered(same[-1])}. Check its source."
        )
        return Finding("warning", message)
    return None


def _ordered(past: Rebalance) -> str:
    return f"the orders for {past.held_month:%Y-%m} were worked out on {past.made_at:%Y-%m-%d}"


def _shares_of_value(path: Path, found: Holdings) -> tuple[dict[str, float], float | None]:
    """Each row's share of the fund's value, and that value if the rows are amounts."""
    sizes = {str(name): float(size) for name, size in found.positions.items()}
    if found.kind != "amounts":
        return sizes, None
    value = sum(sizes.values())
    if value <= 0:
        raise DataError(f"{path}: The holdings are worth {value:,.2f} in all, so they have no weights.")
    return {name: amount / value for name, amount in sizes.items()}, value


def _under_todays_names(
    path: Path, positions: dict[str, float], rosters: Sequence[Roster]
) -> dict[str, float]:
    renamed: dict[str, float] = {}
    for written, share in positions.items():
        asset = find_asset(written, rosters)
        name = written if asset is None else rosters[-1].names[asset]
        if name in renamed:
            raise DataError(f"{path}: it has {name} twice, once under its former name. Keep one row.")
        renamed[name] = share
    return renamed


def _refuse_unknown(path: Path, unknown: Sequence[str], known: Collection[str]) -> None:
    if unknown:
        hint = did_you_mean("asset", unknown[0], known)
        raise DataError(
            f"{path}: it has assets that the universe lacks: {first_few(unknown)}.{hint} "
            "Correct the names, name any cash 'cash', or add these to the universe's returns."
        )
