"""The alert rule `stale_data`: whether the newest month is older than it should be."""

from datetime import date

from erse_engine.monitoring.episodes import Finding
from erse_engine.months import months_between


def age_in_months(newest: date) -> int:
    """1 during the month after `newest`. With the library's delay, 2 is usual and 3 happens."""
    return months_between(newest, date.today())


def stale_data(newest: date, stale_months: int) -> Finding | None:
    if age_in_months(newest) <= stale_months:
        return None
    return Finding(
        "warning", f"The newest returns are for {newest:%Y-%m}, more than {stale_months} months ago."
    )
