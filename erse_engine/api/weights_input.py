"""The gate for what is given by asset: weights, holdings and benchmarks."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from erse_engine.api.caller_warnings import warn
from erse_engine.api.containers import ForeignTable, as_floats, as_pandas, by_asset
from erse_engine.api.index_dates import dates_of
from erse_engine.arrays import Vector
from erse_engine.config.limits import ROUNDING
from erse_engine.errors import DataError, did_you_mean
from erse_engine.sources.reader.holdings.holdings_reader import is_called_cash
from erse_engine.wording import first_few

GivenWeights: TypeAlias = "pd.Series[float] | pd.DataFrame | ForeignTable | Mapping[Any, float] | ArrayLike"

# Weights that sum to more than this are amounts or percent.
MOST_INVESTED = 5
# Unless the weights sum to about 1, a gross exposure over the first is doubtful, and over the second is percent.
HIGH_GROSS, MOST_GROSS = 20, 50
_CASH_IN_A_CURRENCY = re.compile(r"[a-z]{3} cash", re.IGNORECASE)
_NOT_RETURNS = "To use an index's returns, add them to the returns as a column, and give that a weight of 1."


@dataclass(frozen=True, eq=False)
class Weights:
    """`known` has a weight for each of the data's assets. `unknown` has those of other assets, by their labels.

    `cash` is the sum of the entries that are named as cash, if there are any.
    """

    what: str
    names: Sequence[str]
    known: Vector
    unknown: dict[Hashable, float]
    cash: float | None

    @property
    def positions(self) -> Vector:
        return np.append(self.known, list(self.unknown.values()))

    @property
    def total(self) -> float:
        return float(self.positions.sum()) + (self.cash or 0.0)

    def of_known_assets(self) -> Vector:
        if unknown := [str(label) for label in self.unknown]:
            hint = did_you_mean("asset", unknown[0], (name for name in self.names if name not in unknown))
            raise DataError(
                f"The {self.what} have assets that the data lacks: {first_few(unknown)}.{hint} Correct the names, "
                "name any cash 'cash', or add these to the returns. To keep such a position, name it in no_trade."
            )
        return self.known


def portfolio_of(given: Any, names: Sequence[str], *, labelled: bool, what: str) -> Weights:
    """Shares of a portfolio's value. What they lack of 1 is cash, so with an entry for cash they must lack nothing."""
    weights = weights_of(given, names, labelled=labelled, what=what)
    sizes, total = np.abs(weights.positions), weights.total
    is_funded = abs(total - 1) <= 0.5
    facts = f"The {what} sum to {total:g}, with a gross exposure of {sizes.sum():g}"
    if abs(total) > MOST_INVESTED or (sizes.sum() > MOST_GROSS and not is_funded):
        raise DataError(
            f"{facts}, so they look like percent or amounts. Divide them by 100, or by the portfolio's value."
        )
    if (sizes.max() > MOST_INVESTED or sizes.sum() > HIGH_GROSS) and not is_funded:
        warn(f"{facts}, which is taken for leverage. If they are percent, divide them by 100.")
    if weights.cash is not None and abs(total - 1) > ROUNDING:
        raise DataError(f"With their cash the {what} sum to {total:.2%}, not to 100%. Is an asset missing?")
    return weights


def weights_of(given: Any, names: Sequence[str], *, labelled: bool, what: str) -> Weights:
    """By label if `given` has labels, and otherwise by position. Assets that are not `labelled` go by positions."""
    given = as_pandas(given)
    if isinstance(given, pd.DataFrame):
        given = _only_series(given, names, what)
    elif hasattr(given, "_asdict"):
        given = _of_namedtuple(given._asdict(), names, what)
    if not isinstance(given, Mapping | pd.Series):
        return Weights(what, names, _numbers(given, names, what), {}, None)
    labels, columns = list(given.keys()), {name: column for column, name in enumerate(names)}
    texts = [str(label) for label in labels]
    _check_labels(given, texts, columns, what)
    sizes = _numbers(given if isinstance(given, pd.Series) else list(given.values()), texts, what).tolist()
    known, unknown, cash = np.zeros(len(names)), {}, None
    for label, text, size in zip(labels, texts, sizes, strict=True):
        if text in columns:
            known[columns[text]] = size
        elif reads_as_cash(text):
            cash = (cash or 0.0) + size if size else cash
            if size and text.strip().lower() != "cash":
                warn(
                    f"In the {what}, {text!r} counts as cash, without risk. If it is an asset, add it to the returns. "
                    "If it is cash, name it 'cash'."
                )
        elif not labelled:
            raise DataError(
                f"The {what} have labels such as {label!r}, but an array's assets have only their positions, from 0. "
                f"Give the returns or the covariance as a DataFrame, or the {what} as an array in the columns' order."
            )
        elif size:
            unknown[label] = size
    return Weights(what, names, known, unknown, cash)


def reads_as_cash(label: str) -> bool:
    return is_called_cash(label) or _CASH_IN_A_CURRENCY.fullmatch(label) is not None


def _of_namedtuple(fields: dict[str, Any], names: Sequence[str], what: str) -> object:
    """By label. A field cannot have a name such as BRK.B, so fields that contradict no position go by position."""
    strangers = [field for field in fields if field not in names and not is_called_cash(field)]
    in_order = len(fields) == len(names) and all(
        field == name or field in strangers for field, name in zip(fields, names, strict=True)
    )
    if not (strangers and in_order):
        return fields
    warn(f"The {what} go by position, since these fields name no asset: {first_few(strangers)}.")
    return list(fields.values())


def _only_series(table: pd.DataFrame, names: Sequence[str], what: str) -> "pd.Series[Any]":
    """A table has a row for each asset and one column of weights, or one row with a column for each asset."""
    table = by_asset(table)
    if len(table) == 1 and not set(names).isdisjoint(map(str, table.columns)):
        return table.iloc[0]
    if table.shape[1] != 1:
        raise DataError(
            f"As a table, the {what} need one column of names, as text, and one of weights. This has "
            f"{first_few(list(map(str, table.columns)))}."
        )
    return table.iloc[:, 0]


def _check_labels(given: Any, texts: Sequence[str], assets: Mapping[str, int], what: str) -> None:
    if isinstance(given, pd.Series) and assets.keys().isdisjoint(texts) and dates_of(given.index) is not None:
        raise DataError(
            f"The {what} are labelled by dates, like a series of returns, and not by assets. {_NOT_RETURNS}"
        )
    if repeated := [text for text, count in Counter(texts).items() if count > 1]:
        raise DataError(f"The {what} have an asset twice: {first_few(repeated)}. Give each asset one entry.")


def _numbers(given: Any, names: Sequence[str], what: str) -> Vector:
    wanted = f"The {what} must be a finite number for each of the {len(names)} assets"
    try:
        numbers = as_floats(given)
    except (TypeError, ValueError) as error:
        raise DataError(f"{wanted}: {error}.") from None
    if numbers.shape != (len(names),):
        hint = f" {_NOT_RETURNS}" if numbers.size > len(names) else ""
        raise DataError(f"{wanted}, but their shape is {numbers.shape}.{hint}")
    if missing := [names[asset] for asset in np.flatnonzero(~np.isfinite(numbers)).tolist()]:
        raise DataError(
            f"{wanted}, and there is none for {first_few(missing)}. Write 0 for what is not held."
        )
    return numbers
