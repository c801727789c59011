"""Which assets enter a month. Only that month's window decides."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from erse_engine.arrays import Indices, Mask, Matrix
from erse_engine.days import Spells
from erse_engine.estimators.components import months_with_days
from erse_engine.estimators.ripening import RAMP_SHARE
from erse_engine.estimators.window import Window

# Returns worked out from prices that grow at a fixed rate differ only by rounding.
CONSTANT_TOLERANCE = 1e-10
# Gaps that count as 0 are worth a warning if they are more than this many, and more than this share of the window.
MANY_GAPS, MANY_GAPS_SHARE = 10, 0.1
MANY_GAPS_SHARE_WITH_YOUNG = 0.2

_CONSTANT = "constant in the window"


class YoungHistory(NamedTuple):
    """The window's months in which a young asset has a return, and those of them whose days are used."""

    months: int
    months_with_days: int


@dataclass(frozen=True, eq=False)
class Selection:
    """Columns that enter, the reason for each that does not, and the (row, column) of each gap set to 0.

    `included` are the `seasoned` columns, which make up the window, and the `young` ones, which enter by
    `min_history`. `too_young` are the excluded columns that lack nothing but history.
    """

    included: Indices
    excluded: dict[int, str]
    filled: list[tuple[int, int]]
    seasoned: Indices
    young: dict[int, YoungHistory]
    too_young: list[int]


def select(
    history: Matrix,
    n_months: int,
    max_gaps: int,
    spells: Spells | None = None,
    min_history: int | None = None,
) -> tuple[Selection, Window | None]:
    """Clean the last `n_months` rows of `history` (months × assets, NaN in the gaps).

    The window has the seasoned assets, and is None without any. Rows of `Selection.filled` count from the top
    of `history`.
    """
    returns = history[-n_months:]
    missing, constant = np.isnan(returns), _are_constant(returns)
    if not (missing.any() or constant.any()):
        # The usual window. The steps below would take as long again.
        every = np.arange(returns.shape[1])
        return Selection(every, {}, [], every, {}, []), Window(returns, history, spells) if len(
            every
        ) else None
    gaps = missing.sum(axis=0)
    is_listed, is_short, months = ~missing[-1], gaps > max_gaps, len(returns) - gaps
    is_seasoned = is_listed & ~is_short & ~constant
    lacks_only_history = is_listed & is_short & (~constant | (months == 1))
    is_young = lacks_only_history & (min_history is not None and months >= min_history)

    excluded = dict.fromkeys(np.flatnonzero(constant & ~is_young).tolist(), _CONSTANT)
    for column in np.flatnonzero((~is_listed | is_short) & ~is_young).tolist():
        if not is_listed[column]:
            excluded[column] = "no return in the window's last month"
        elif min_history is None:
            excluded[column] = f"{gaps[column]} gaps in the window, more than {max_gaps}"
        elif lacks_only_history[column]:
            excluded[column] = _too_young_in_words(months[column], min_history)

    seasoned = np.flatnonzero(is_seasoned)
    gappy = np.flatnonzero(is_seasoned & (gaps > 0))
    places, rows = np.nonzero(missing[:, gappy].T)
    selection = Selection(
        included=np.flatnonzero(is_seasoned | is_young),
        excluded=excluded,
        filled=list(zip((rows + len(history) - n_months).tolist(), gappy[places].tolist(), strict=True)),
        seasoned=seasoned,
        young=_young_histories(is_young, seasoned, months, None if spells is None else spells[-n_months:]),
        too_young=np.flatnonzero(lacks_only_history & ~is_young).tolist(),
    )
    return selection, _window(history, n_months, spells, selection) if len(seasoned) else None


def harmless_gaps(n_months: int, min_history: int | None) -> float:
    """How many of a window's months may count as 0 for an asset before that is worth a warning.

    With `min_history` no asset needs `max_gaps` to get in, so then even the default is too much for a short window.
    """
    usual = max(MANY_GAPS, MANY_GAPS_SHARE * n_months)
    return usual if min_history is None else min(usual, MANY_GAPS_SHARE_WITH_YOUNG * n_months)


def zeros_while_ripening(months: int, n_months: int, max_gaps: int) -> int:
    """The gaps that will count as 0 once a young asset is seasoned, if it is being phased in to that already."""
    return max_gaps if n_months - months - max_gaps < RAMP_SHARE * n_months else 0


def too_safe_in_words(n_gaps: int, n_months: int, min_history: int | None) -> str:
    advice = "To hold assets with a short history, lower max_gaps and set min_history."
    if min_history:
        advice = f"Lower max_gaps, such as to {n_months // 12}: min_history lets those assets in without it."
    return f"Counting {n_gaps} of {n_months} months as 0 makes an asset look too safe. {advice}"


def _are_constant(returns: Matrix) -> Mask:
    highest, lowest = np.fmax.reduce(returns), np.fmin.reduce(returns)
    constant: Mask = highest - lowest <= CONSTANT_TOLERANCE * np.abs(highest)
    return constant


def _too_young_in_words(months: int, min_history: int) -> str:
    return f"{months} month{'' if months == 1 else 's'} of history, fewer than min_history = {min_history}"


def _young_histories(
    is_young: Mask, seasoned: Indices, months: Indices, spells: Spells | None
) -> dict[int, YoungHistory]:
    young = np.flatnonzero(is_young)
    with_days = np.zeros(len(young), dtype=int)
    if spells is not None and len(young):
        with_days = months_with_days(spells[:, 0, seasoned], spells[:, 0, young]).sum(axis=0)
    return dict(
        zip(young.tolist(), map(YoungHistory, months[young].tolist(), with_days.tolist()), strict=True)
    )


def _window(history: Matrix, n_months: int, spells: Spells | None, selection: Selection) -> Window:
    if len(selection.seasoned) < history.shape[1]:
        history = history.take(selection.seasoned, axis=1)
        spells = None if spells is None else spells.take(selection.seasoned, axis=2)
    returns = history[-n_months:]
    return Window(np.where(np.isnan(returns), 0.0, returns) if selection.filled else returns, history, spells)
