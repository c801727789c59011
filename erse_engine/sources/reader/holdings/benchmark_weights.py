"""A dated benchmark's numbers as weights: their unit, their totals, and whether each date has all its members."""

from datetime import date

import numpy as np

from erse_engine.arrays import Indices
from erse_engine.config.limits import ROUNDING
from erse_engine.config.read_options import HoldingsAs
from erse_engine.errors import DataError
from erse_engine.sources.reader.cells.numbers import Floats
from erse_engine.sources.reader.cells.sheet import heading_words
from erse_engine.sources.reader.holdings.benchmark_layouts import Entries
from erse_engine.sources.reader.holdings.headed_table import advising
from erse_engine.sources.reader.holdings.holdings_reader import (
    KIND_IN_WORDS,
    is_called_total,
    kind_of_positions,
)
from erse_engine.sources.reader.holdings.snapshot_members import (
    NEEDS_ALL_MEMBERS,
    check_complete,
    check_n_assets,
)

# However many weights were rounded, their sum must be this close to 1.
_MOST_ROUNDING = 0.02


def rescaled(sizes: dict[str, float]) -> dict[str, float]:
    total = sum(sizes.values())
    return {name: size / total for name, size in sizes.items()}


def weights_by_date(entries: Entries, date_heading: str, notes: list[str]) -> dict[date, dict[str, float]]:
    values, by_date = entries.numbers.values, _without_totals(entries, notes)
    check_n_assets(len(set(entries.assets)))
    whole = _whole(entries, by_date, notes)
    sizes = {}
    for day, own in by_date.items():
        _check_sum(values[own], whole, day, entries.place(int(entries.by_date[day][0])))
        held = own[values[own] != 0]
        sizes[day] = dict(
            zip(map(entries.assets.__getitem__, held.tolist()), values[held].tolist(), strict=True)
        )
    if whole is None:
        listed = {day: {(asset, "") for asset in own} for day, own in sizes.items()}
        check_complete(listed, date_heading, lambda day: _row_of(entries.place(int(by_date[day][0]))))
    if (negative := values < 0).any():
        notes.append(f"Check {entries.place(int(negative.argmax()))}: the benchmark is short in it.")
    return {day: rescaled(own) for day, own in sizes.items()}


def _row_of(place: str) -> str:
    return place.partition(", asset ")[0]


def _without_totals(entries: Entries, notes: list[str]) -> dict[date, Indices]:
    by_date = entries.by_date
    for name in filter(is_called_total, dict.fromkeys(entries.assets)):
        is_named = np.array([asset == name for asset in entries.assets])
        given = is_named & (entries.numbers.values != 0)
        found = [(index, own) for own in by_date.values() for index in own[given[own]].tolist()]
        is_subtotal = heading_words(name).startswith("sub")
        if is_subtotal or any(_is_total(entries.numbers.values, index, own) for index, own in found):
            for index, own in found:
                _check_total(entries, index, own)
            notes.append(f"Passed over the totals, the first at {entries.place(int(is_named.argmax()))}.")
            by_date = {day: own[~is_named[own]] for day, own in by_date.items()}
    return by_date


def _is_total(values: Floats, index: int, own: Indices) -> bool:
    """Unlike a company called Total, it is the sum of the date's entries above it, or as large as all the others."""
    above, others = own[own < index], values[own[own != index]].sum()
    sums_those_above = len(above) > 1 and np.isclose(values[index], values[above].sum(), rtol=1e-6)
    return bool(sums_those_above or values[index] >= (1 - ROUNDING) * others > 0)


def _check_total(entries: Entries, index: int, own: Indices) -> None:
    total, others = entries.numbers.values[index], entries.numbers.values[own[own != index]].sum()
    if abs(total - others) > ROUNDING * abs(others):
        raise DataError(
            f"{entries.place(index)}: the total is {total:.10g}, but the date's members add up to {others:.10g}. "
            "Correct or remove it or, if it is an asset, give it another name."
        )


def _whole(entries: Entries, by_date: dict[date, Indices], notes: list[str]) -> float | None:
    """What each date's numbers must sum to: 1 or 100, and None for amounts."""
    values = entries.numbers.values
    sums = np.array([values[own].sum() for own in by_date.values()])
    distances = np.minimum(np.abs(sums - 1), np.abs(sums / 100 - 1))
    are_whole = distances <= _MOST_ROUNDING
    day = list(by_date)[int(are_whole.argmax() if are_whole.any() else distances.argmin())]
    # Tables that were melted head any number 'value', and a wide table has no heading for its numbers.
    says_nothing = entries.heading.lower() in ("", "value")
    heading = "weight" if says_nothing and are_whole.mean() >= 0.5 else entries.heading
    with advising("", f"on {day}, "):
        kind, reason = kind_of_positions(heading, entries.numbers, values[by_date[day]], None)
    notes.append(_note_on_unit(kind, reason, entries.heading, len(by_date)))
    if kind == "amounts":
        return None
    return 100 if kind == "percent" and not entries.numbers.percent_signs.any() else 1


def _note_on_unit(kind: HoldingsAs, reason: str, heading: str, n_dates: int) -> str:
    if kind == "amounts" and not heading:
        return (
            "Check that the numbers are market values, and not prices: each date's are rescaled to weights."
        )
    return f"The numbers of {n_dates:,} date(s) are read as {KIND_IN_WORDS[kind]}, {reason}."


def _check_sum(values: Floats, whole: float | None, day: date, place: str) -> None:
    total = float(values.sum())
    if whole is None and total <= 0:
        raise DataError(f"{_row_of(place)}: the amounts of {day} sum to {total:g}. {NEEDS_ALL_MEMBERS}")
    if whole is None or abs(total / whole - 1) <= ROUNDING:
        return
    if abs(total / whole - 1) > _rounding_of(values / whole):
        raise DataError(
            f"{_row_of(place)}: the benchmark's weights of {day} sum to {total:g}, not to {whole:g}. "
            f"{NEEDS_ALL_MEMBERS} All dates need the same unit."
        )


def _rounding_of(weights: Floats) -> float:
    """How far from 1 the sum may be, given the weights' decimals. 300 equal weights of 0.0033 sum to 0.99."""
    are_equal = len(np.unique(weights[weights != 0])) == 1
    digits = range(4 if are_equal else 3, 7)
    step = next((10.0**-n for n in digits if np.allclose(weights, weights.round(n), rtol=0, atol=1e-12)), 0.0)
    n_members = np.count_nonzero(weights)
    # Equal weights all err the same way. Others err at random, by step × √(n / 12) in standard deviation.
    n_steps = n_members / 2 if are_equal else n_members**0.5
    return min(float(step * n_steps), _MOST_ROUNDING) + 1e-12
