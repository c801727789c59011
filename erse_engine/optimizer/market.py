"""What a month is solved from: its assets, their covariance estimate, and the risk forecast."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from erse_engine.arrays import Indices
from erse_engine.estimators.low_rank import LowRank


@dataclass(frozen=True, eq=False)
class Market:
    """What is known in a month. `names` are those of all assets, and the `covariance` covers the `included` ones.

    Without a `covariance`, the targets are the nearest to 1/n. `forecast` gives the matrix of all assets that
    measures tracking error, whose variances are multiplied by `calibration`.

    Of the assets that are left out, the `lacking` ones have no column in the returns, though the `departed` among them
    once had. Those that are `too_young` need only more history: `min_history` months, if that is set.
    """

    names: Sequence[str]
    included: Indices
    covariance: LowRank | None
    forecast: Callable[[], LowRank]
    calibration: float = 1.0
    lacking: Sequence[int] = ()
    departed: frozenset[int] = frozenset()
    too_young: Sequence[int] = ()
    min_history: int | None = None
