"""Dated rows to consecutive, complete months."""

from collections.abc import Collection
from datetime import date, timedelta
from itertools import pairwise
from statistics import median

import numpy as np
import pandas as pd

from erse_engine.config.read_options import ReadOptions
from erse_engine.errors import DataError
from erse_engine.months import add_months, month_end, months_between
from erse_engine.sources import size_limits
from erse_engine.sources.reader.cells.numbers import Flags, Floats
from erse_engine.sources.reader.cells.sheet import quoted_list
from erse_engine.sources.reader.values.dated_values import DatedValues
from erse_engine.sources.reader.values.trading_days import (
    WEEKDAYS,
    first_known_day,
    sessions,
    trading_day_between,
)

# Exchanges have closed for twelve days (New York in 1933, China at New Year).
_LONGEST_CLOSURE_DAYS = 14
# From the Thursday before Easter to the Monday after it.
_LONG_WEEKEND_DAYS = 4
_FEWEST_HOLIDAYS = 3


def check_monthly(dates: list[date]) -> None:
    """Refuse sorted, distinct dates whose usual step is not a month."""
    if len(dates) < 3:
        return
    step = _usual_step(dates)
    rows = f"(from {dates[0]}, {dates[1]}, {dates[2]})"
    if step <= 4:
        raise DataError(f"the rows are daily {rows}. Pass --daily to turn them into months.")
    if step <= 16 or step >= 80:
        kind = "weekly" if step <= 16 else "annual" if step > 300 else "quarterly or rarer"
        raise DataError(f"the rows are {kind} {rows}, which cannot be turned into calendar months.")


def is_early(day: date) -> bool:
    """Whether it cannot be its month's last trading day."""
    return (month_end(day.year, day.month) - day).days > _LONG_WEEKEND_DAYS


def nearly_all_end_their_months(n_early: int, n_rows: int) -> bool:
    """Whether so few rows are dated early, as before long holidays, that an early last row is a part month."""
    return 8 * n_early < n_rows


def _end_their_months(dates: list[date]) -> bool:
    """Apart from the first and the last."""
    inner = dates[1:-1]
    return len(inner) > 1 and nearly_all_end_their_months(sum(map(is_early, inner)), len(inner))


def ends_in_part_month(dates: list[date], calendar: str | None) -> bool:
    if not _end_their_months(dates):
        return False
    return _trades_on(dates[-1], calendar) if calendar else is_early(dates[-1])


def _trades_on(day: date, calendar: str | None, weekdays: Collection[int] = WEEKDAYS) -> bool:
    """Whether a trading day may follow this one in its month."""
    return trading_day_between(day + timedelta(1), month_end(day.year, day.month), calendar, weekdays)


def check_dates(dated: DatedValues, options: ReadOptions) -> None:
    """Their frequency, their span, and that none is repeated."""
    dates = dated.dates
    distinct = sorted(set(dates))
    if not options.daily:
        check_monthly(distinct)
    elif len(distinct) > 1 and _usual_step(distinct) > 4:
        check_monthly(distinct)
        raise DataError("--daily was given, but the rows are not daily. Leave it out.")
    if (n_months := months_between(dates[0], dates[-1]) + 1) > size_limits.MAX_MONTHS:
        raise DataError(
            f"it spans {n_months:,} months ({dates[0]:%Y-%m} to {dates[-1]:%Y-%m}), "
            f"and the limit is {size_limits.MAX_MONTHS:,}."
        )
    for row, (earlier, later) in enumerate(pairwise(dates), 1):
        step = months_between(earlier, later)
        if earlier == later or (step == 0 and not options.daily):
            when = f"day {later}" if options.daily else f"month {later:%Y-%m}"
            raise DataError(
                f"{dated.place(row)}: {when} is repeated from {dated.place(row - 1)}. Remove one."
            )


def skipped_month(dated: DatedValues) -> str | None:
    """Where the first month lacks between two rows, in words."""
    for row, (earlier, later) in enumerate(pairwise(dated.dates), 1):
        if months_between(earlier, later) > 1:
            return (
                f"{dated.place(row)}: month {add_months(earlier, 1):%Y-%m} is skipped, as {later:%Y-%m} "
                f"follows {earlier:%Y-%m}"
            )
    return None


def to_months(
    dated: DatedValues, values: Floats, options: ReadOptions, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Monthly returns from `values`, which are decimal returns or prices, and for daily rows those months' days."""
    frame = pd.DataFrame(values, index=pd.DatetimeIndex(dated.dates), columns=dated.assets)
    monthly = _from_daily(frame, options, notes) if options.daily else _from_monthly(frame, options, notes)
    if options.prices:
        monthly = (monthly / monthly.shift() - 1).iloc[1:]
        notes.append("Returns are changes in price from month to month, so the first price only starts them.")
    has_values = monthly.notna().any(axis=1).to_numpy()
    if not has_values.any():
        raise DataError("it holds no return for a complete month.")
    kept = monthly.iloc[int(has_values.argmax()) : len(monthly) - int(has_values[::-1].argmax())]
    if len(kept) < len(monthly):
        notes.append(f"Dropped {len(monthly) - len(kept)} month(s) without any value at the start or end.")
    months = pd.DatetimeIndex(kept.index, freq="ME", name="month").as_unit("us")
    returns = pd.DataFrame(kept.to_numpy(), index=months, columns=dated.assets)
    if options.daily and (parts := _part_months(frame, returns, prices=options.prices)):
        returns.attrs["part_months"] = parts
        notes.append(
            f"In {len(parts)} case(s) an asset has only some days of a month. Their return counts for what is held, "
            "and the month is a gap for the estimates."
        )
    return returns, _days_of(frame, months, prices=options.prices) if options.daily else None


def _days_of(frame: pd.DataFrame, months: pd.DatetimeIndex, *, prices: bool) -> pd.DataFrame:
    days = frame / frame.ffill().shift() - 1 if prices else frame
    return days.loc[months[0].replace(day=1) : months[-1]].dropna(how="all").rename_axis("day")


def _part_months(
    days: pd.DataFrame, returns: pd.DataFrame, *, prices: bool
) -> tuple[tuple[str, str, float], ...]:
    """The month, the asset and the return of the known days, wherever those fall in a gap of the `returns`."""
    days = days.loc[:, returns.isna().any()]
    months = pd.DatetimeIndex(days.index) + pd.offsets.MonthEnd(0)
    if prices:
        last = days.groupby(months).last()
        known = last / last.ffill().shift() - 1
    else:
        known = (1 + days).groupby(months).prod(min_count=1) - 1
    values = known.reindex(returns.index).where(returns[days.columns].isna()).to_numpy()
    return tuple(
        (f"{returns.index[row]:%Y-%m}", str(days.columns[column]), float(values[row, column]))
        for row, column in np.argwhere(~np.isnan(values))
    )


def _usual_step(dates: list[date]) -> float:
    return median((later - earlier).days for earlier, later in pairwise(dates))


def _from_monthly(frame: pd.DataFrame, options: ReadOptions, notes: list[str]) -> pd.DataFrame:
    index = pd.DatetimeIndex(frame.index)
    dates: list[date] = list(index.date)
    early = list(map(is_early, dates))
    frame = frame.set_axis(index + pd.offsets.MonthEnd(0))
    if _end_their_months(dates):
        if ends_in_part_month(dates, options.calendar):
            notes.append(
                f"Dropped {dates[-1]:%Y-%m} as incomplete: unlike the others it ends on {dates[-1]}."
            )
            frame = frame.iloc[:-1]
        if early[0] and options.prices:
            notes.append(f"Dropped the price of {dates[0]}: unlike the others it does not end a month.")
            frame = frame.iloc[1:]
    elif any(early):
        first_days = {day.day for day in dates[:-1]}
        if options.prices and 1 < max(first_days, default=1) <= 5:
            raise DataError(
                "the prices are dated at the first trading day of each month, so each may close that month "
                "or the one before. Date each by the month that it closes, like 2024-01."
            )
        example = dates[early.index(True)]
        notes.append(f"Each date stands for its own calendar month: {example} is {example:%Y-%m}.")
    return frame


def _from_daily(frame: pd.DataFrame, options: ReadOptions, notes: list[str]) -> pd.DataFrame:
    """Each complete month's compounded return, or its last price."""
    closed = frame.isna().all(axis=1)
    if closed.all():
        raise DataError("it holds no values.")
    if closed.any():
        notes.append(f"Took {closed.sum()} day(s) without any value as holidays.")
        frame = frame[~closed]
    index = pd.DatetimeIndex(frame.index)
    days: list[date] = list(index.date)
    if options.calendar:
        _check_sessions(days, options.calendar, notes)
    else:
        _check_closures(days, notes)
    months = index + pd.offsets.MonthEnd(0)
    if options.prices:
        last_day = pd.Series(index).groupby(months).transform("max").to_numpy()
        recent = (last_day - index.to_numpy()) <= np.timedelta64(_LONG_WEEKEND_DAYS, "D")
        monthly = frame[recent].groupby(months[recent]).last()
        notes.append("A month's price is the last one within four days of its last trading day.")
    else:
        whole = (frame.notna() | _own_holidays(frame, notes)).groupby(months).all()
        monthly = ((1 + frame).groupby(months).prod() - 1).where(whole)
        notes.append(f"Compounded {len(frame):,} daily returns to months.")
    if _trades_on(days[-1], options.calendar, _weekdays(days[-60:])):
        notes.append(f"Dropped {days[-1]:%Y-%m} as incomplete: the days end on {days[-1]}.")
        if not options.calendar and not is_early(days[-1]):
            notes.append(
                f"Check whether only holidays follow {days[-1]}. If so, name the exchange, like --calendar XNYS."
            )
        monthly = monthly.iloc[:-1]
    if options.prices and len(monthly):
        _note_early_ends(frame, monthly.iloc[-1], notes)
    if not options.prices and trading_day_between(
        days[0].replace(day=1), days[0] - timedelta(1), options.calendar, _weekdays(days[:60])
    ):
        notes.append(f"Dropped {days[0]:%Y-%m} as incomplete: the days begin on {days[0]}.")
        monthly = monthly.iloc[1:]
    return monthly


def _note_early_ends(prices: pd.DataFrame, closes: pd.Series, notes: list[str]) -> None:
    """Until a later price comes, a holiday at the end of the last month looks like a download that lags."""
    last_day = prices.loc[: closes.name].index[-1]
    if early := list(prices.columns[closes.notna() & prices.loc[last_day:].isna().all()]):
        notes.append(
            f"Check the end of {quoted_list(early)}: the prices stop just before {last_day:%F}, and the last counts as "
            "the month's."
        )


def _own_holidays(returns: pd.DataFrame, notes: list[str]) -> Flags:
    """Short breaks in an asset's returns are holidays if they recur as holidays do. A rare one is a gap."""
    blank, days = returns.isna().to_numpy(), pd.DatetimeIndex(returns.index)
    holidays, numbers = np.zeros(blank.shape, dtype=bool), days.to_numpy().astype("datetime64[D]").astype(int)
    for column in np.flatnonzero(blank.any(axis=0) & ~blank.all(axis=0)):
        rows = np.flatnonzero(~blank[:, column])
        # The file's last rows may be a holiday too.
        is_open = numbers[-1] - numbers[rows[-1]] <= _LONG_WEEKEND_DAYS
        short = np.append(np.diff(numbers[rows]) <= _LONGEST_CLOSURE_DAYS, is_open)
        lengths = np.diff(rows, append=len(blank))
        years = (numbers[rows[-1]] - numbers[rows[0]]) / 365
        if (short & (lengths > 1)).sum() >= max(_FEWEST_HOLIDAYS, years):
            holidays[rows[0] :, column] = np.repeat(short, lengths) & blank[rows[0] :, column]
    if holidays.any():
        names = quoted_list(list(returns.columns[np.flatnonzero(holidays.any(axis=0))]))
        notes.append(
            f"Check the {holidays.sum():,} blank day(s) of {names}: they recur, so they count as holidays, not gaps."
        )
    return holidays


def _check_closures(days: list[date], notes: list[str]) -> None:
    breaks = [(earlier, later) for earlier, later in pairwise(days) if (later - earlier).days > 5]
    if not breaks:
        return
    earlier, later = max(breaks, key=lambda pair: pair[1] - pair[0])
    if (later - earlier).days > _LONGEST_CLOSURE_DAYS:
        raise DataError(
            f"the days between {earlier} and {later} are skipped. Add them or, if the exchange was closed, "
            "name it with --calendar."
        )
    notes.append(
        f"Took {len(breaks)} break(s) of over five days as closures, the longest {earlier} to {later}."
    )


def _check_sessions(days: list[date], calendar: str, notes: list[str]) -> None:
    """Against the exchange's own trading days, as far back as its calendar knows them."""
    known_from = first_known_day(calendar)
    _check_closures([day for day in days if day < known_from], notes)
    traded = np.array(sessions(calendar, max(days[0], known_from), days[-1]), "datetime64[D]")
    absent = np.setdiff1d(traded, np.array(days, "datetime64[D]"))
    if not len(absent):
        return
    # The absent days of one break have the same row after them.
    rows, lengths = np.unique(np.searchsorted(np.array(days, "datetime64[D]"), absent), return_counts=True)
    if lengths.max() > _LONGEST_CLOSURE_DAYS * 5 // 7:
        row = rows[lengths.argmax()]
        raise DataError(
            f"the days between {days[row - 1]} and {days[row]} are skipped, though {calendar} traded. Add them."
        )
    notes.append(
        f"Check the days: {calendar} traded on {len(absent):,} that have no value, the first on {absent[0]}."
    )


def _weekdays(days: list[date]) -> set[int]:
    return {day.weekday() for day in days}
