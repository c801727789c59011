"""A mandate's file of quotes, under the assets' names of today, and whether it is fresh enough to trade on."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path
from typing import NamedTuple

from erse_engine.errors import DataError
from erse_engine.roster import Roster, todays_name
from erse_engine.sources.reader.holdings.quotes_reader import read_quotes
from erse_engine.store.tables import runs
from erse_engine.wording import first_few


class Quote(NamedTuple):
    """The `day` is known if the file has dates."""

    price: float
    lot: float
    day: date | None


@dataclass(frozen=True)
class QuotesFile:
    path: Path
    saved_at: datetime
    by_name: dict[str, Quote]
    notes: tuple[str, ...]

    def require(self, names: Sequence[str]) -> None:
        if missing := [name for name in names if name not in self.by_name]:
            raise DataError(
                f"{self.path} has no price for {first_few(missing)}. If an asset cannot be traded, name it in the "
                "mandate's no_trade. If it is held in shares, it still needs a price to be valued at, however old."
            )

    def require_fresh(self, names: Sequence[str], most_days: float) -> None:
        """The file, and the price of each of these assets, must be at most this many days old."""
        self.require(names)
        limit = f"more than alerts.stale_quotes_days = {most_days:g}"
        if (age := days_since(self.saved_at)) > most_days:
            raise DataError(
                f"{self.path} was last saved on {self.saved_at:%Y-%m-%d}, {age:.0f} days ago, which is {limit}."
            )
        today = runs.now().date()
        days = {name: self.by_name[name].day or today for name in names}
        if old := [f"{name} ({day})" for name, day in days.items() if (today - day).days > most_days]:
            raise DataError(f"{self.path}: the price of {first_few(old)} is {limit} days old.")


def read(path: Path, rosters: Sequence[Roster]) -> QuotesFile:
    """A row under an asset's former name counts only if there is none under today's."""
    found = read_quotes(path)
    by_name: dict[str, Quote] = {}
    for written, price in found.prices.items():
        name = todays_name(written, rosters)
        if name == written or name not in found.prices:
            by_name[name] = Quote(price, found.lots.get(written, 1.0), found.days.get(written))
    return QuotesFile(path.absolute(), saved_at(path), by_name, found.notes)


def saved_at(path: Path) -> datetime:
    """In UTC, as all stored times are."""
    return datetime.fromtimestamp(path.stat().st_mtime, UTC).replace(tzinfo=None)


def days_since(time: datetime) -> float:
    return (runs.now() - time).total_seconds() / 86_400
