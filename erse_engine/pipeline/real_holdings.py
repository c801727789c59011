"""A file of real holdings: which assets it means, and whether it can still be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

from erse_engine.arrays import Vector
from erse_engine.config.limits import ROUNDING
from erse_engine.errors import DataError, SettingsError, some, unknown_name
from erse_engine.monitoring.episodes import Finding
from erse_engine.portfolio.bounds import holder
from erse_engine.portfolio.drift import as_vector
from erse_engine.portfolio.trades import current_weights
from erse_engine.records import Rebalance
from erse_engine.roster import Roster
from erse_engine.sources.reader import read_holdings
from erse_engine.store import runs


@dataclass(frozen=True, eq=False)
class HoldingsFile:
    """`weights` are by asset number, and what they lack of 1 is cash. The `value` is known from amounts.

    `unknown` has the weights of assets that the universe lacks.
    """

    path: Path
    sha256: str
    saved_at: datetime
    weights: Vector
    value: float | None
    notes: tuple[str, ...]
    unknown: dict[str, float]


def read(
    path: Path, rosters: Sequence[Roster], *, with_unknown: bool = False, **options: Any
) -> HoldingsFile:
    found = read_holdings(path, **options)
    saved_at = datetime.fromtimestamp(path.stat().st_mtime, UTC).replace(tzinfo=None)
    positions = {str(name): float(size) for name, size in found.positions.items()}
    try:
        weights, value = current_weights(positions, amounts=found.kind == "amounts")
        vector, unknown = _by_number(
            weights, [name for name in weights if found.is_cash(name, rosters[-1].ids)], rosters
        )
        if unknown and not with_unknown:
            raise _refusal(list(unknown), rosters[-1])
    except DataError as error:
        raise DataError(f"{path}: {error}") from None
    return HoldingsFile(path.absolute(), found.sha256, saved_at, vector, value, found.notes, unknown)


def _by_number(
    weights: dict[str, float], cash: list[str], rosters: Sequence[Roster]
) -> tuple[Vector, dict[str, float]]:
    today = rosters[-1]
    if cash and abs((total := sum(weights.values())) - 1) > ROUNDING:
        raise DataError(f"with their cash the weights sum to {total:.2%}, not to 100%. Is a row missing?")
    numbered: dict[int, float] = {}
    unknown: dict[str, float] = {}
    for name in (name for name, weight in weights.items() if weight and name not in cash):
        try:
            asset = holder(name, rosters)
        except SettingsError:
            unknown[name] = weights[name]
            continue
        if asset in numbered:
            raise DataError(f"it has {today.names[asset]} twice, once under its former name. Keep one row.")
        numbered[asset] = weights[name]
    return as_vector(numbered, len(today.names)), unknown


def _refusal(unknown: list[str], today: Roster) -> DataError:
    hint = str(unknown_name("asset", unknown[0], today.names))
    return DataError(
        f"it has assets that the universe lacks: {some(unknown)}.{f' {hint}' if 'Did you mean' in hint else ''} "
        "Correct the names, name any cash 'cash', or add these to the universe's returns."
    )


def staleness(
    file: HoldingsFile, made: Sequence[Rebalance], held_month: date, most_days: float
) -> Finding | None:
    """Critical if no orders for `held_month` should follow from the file. `made` are the mandate's rebalances."""
    days = (runs.now() - file.saved_at).total_seconds() / 86_400
    if days > most_days:
        return Finding(
            "critical",
            f"{file.path} was last saved on {file.saved_at:%Y-%m-%d}, {days:.0f} days ago, which is more than "
            f"alerts.stale_holdings_days = {most_days:g}.",
        )
    earlier = [past for past in made if past.held_month < held_month]
    if earlier and file.saved_at <= earlier[-1].made_at:
        return Finding("critical", f"{file.path} has not been saved since {_ordered(earlier[-1])}.")
    if same := [past for past in earlier if past.sha256 == file.sha256]:
        message = f"{file.path} has been saved anew, but holds the same as when {_ordered(same[-1])}. Check its source."
        return Finding("warning", message)
    return None


def _ordered(past: Rebalance) -> str:
    return f"the orders for {past.held_month:%Y-%m} were worked out on {past.made_at:%Y-%m-%d}"


def repetition(file: HoldingsFile, made: Sequence[Rebalance], held_month: date) -> str | None:
    """A warning if the month has had orders from the very same holdings."""
    same = [
        past for past in made if (past.sha256, past.held_month) == (file.sha256, held_month) and past.turnover
    ]
    if not same:
        return None
    return (
        f"These holdings gave orders before, at {same[-1].made_at:%Y-%m-%d %H:%M} UTC. The new orders replace those. "
        "If those were carried out, the file is out of date, and the new ones would trade twice."
    )
