"""The tables of docs/estimators.md on `erse-daily`: python -m benchmarks.daily --data ../shared/data"""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.adaptive import ADAPTIVE, Record, change, p_value, print_table
from benchmarks.timing import Finding, best_times
from erse_engine import backtest, estimate
from erse_engine.estimators.registry import DAILY
from tests.support import forecasts

LAST_TUNED = "2009-12"


def cost(data: Path, _scratch: Path) -> Iterator[Finding]:
    monthly, days, window, _ = forecasts.panel_with_days(data, "150MD")

    def month(method: str) -> float | None:
        return estimate(monthly, method, window=window, daily=days).condition_number

    def walk(method: str) -> object:
        return backtest(monthly, method, window=len(monthly) - 100, daily=days)

    for work, function in (
        ("A month of erse-daily on 150MD, from its days", month),
        ("A walk of 100 months", walk),
    ):
        times = best_times({method: partial(function, method) for method in (DAILY, ADAPTIVE)}, 5)
        ratio = times[DAILY] / times[ADAPTIVE]
        yield Finding(work, f"{ratio:.1f}× erse-adaptive ({1000 * times[DAILY]:.0f} ms)", "≤ 3×", ratio <= 3)


def _record(data: Path, name: str, method: str, **limits: object) -> Record:
    monthly, days, window, first = forecasts.panel_with_days(data, name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        test = backtest(monthly, method, window=window, daily=days, **limits)
    return Record(test.returns.to_numpy(), test.turnover.to_numpy()).during(slice(first - window, None))


def _best_of_skfolio(data: Path, name: str) -> float:
    """The least variance, in hindsight, of three estimators on the same days."""
    from skfolio import moments

    monthly, days, _, first = forecasts.panel_with_days(data, name)
    online = [
        moments.EWCovariance(half_life=252, nearest=False),
        moments.RegimeAdjustedEWCovariance(half_life=84, corr_half_life=504, hac_lags=5, nearest=False),
    ]
    seen, returns = 0, []
    for row in range(first, len(monthly)):
        known = days.index.searchsorted(monthly.index[row - 1], "right")
        models = [model.partial_fit(days.to_numpy()[seen:known]) for model in online]
        models.append(moments.LedoitWolf(nearest=False).fit(days.to_numpy()[max(0, known - 504) : known]))
        solved = np.array([np.linalg.solve(model.covariance_, np.ones(days.shape[1])) for model in models])
        returns.append(solved @ monthly.to_numpy()[row] / solved.sum(axis=1))
        seen = known
    return float(1e4 * np.var(returns, axis=0, ddof=1).min())


def evidence(data: Path) -> None:
    overall, long_only = {}, {}
    spans: dict[str, dict[str, list[float]]] = {f"to {LAST_TUNED}": {}, "from 2010": {}}
    for name in forecasts.PANELS_WITH_DAYS:
        monthly, _, _, first = forecasts.panel_with_days(data, name)
        erse, old, new = (_record(data, name, method) for method in ("erse", ADAPTIVE, DAILY))
        overall[name] = [erse.variance, _best_of_skfolio(data, name), old.variance, new.variance]
        overall[name] += [change(new, old), p_value(new, old), old.traded, new.traded]
        split = max(0, len(monthly[: pd.Period(LAST_TUNED).end_time]) - first)
        for rows, months in zip(spans.values(), (slice(split), slice(split, None)), strict=True):
            if len(new.returns[months]):
                pair = new.during(months), old.during(months)
                rows[name] = [change(*pair), p_value(*pair)]
        old, new = (_record(data, name, method, long_only=True) for method in (ADAPTIVE, DAILY))
        old_net, new_net = (Record(each.net / 100, each.turnover) for each in (old, new))
        long_only[name] = [old_net.variance, change(new_net, old_net), p_value(new_net, old_net)]
        long_only[name] += [old.traded, new.traded, old.net.mean(), new.net.mean()]
    tested = {"Change": "+.1%", "p": ".3f"}
    traded = {"Turnover adaptive": ".2f", "Turnover daily": ".2f"}
    variances = dict.fromkeys(("`erse`", "skfolio", "Adaptive", "Daily"), ".3f")
    print_table("All held months", variances | tested | traded, overall)
    for span, rows in spans.items():
        print_table(f"Held months {span}", tested, rows)
    net = {"Net mean adaptive": ".2f", "Net mean daily": ".2f"}
    print_table("Long-only, net of costs", {"Adaptive": ".2f"} | tested | traded | net, long_only)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="holds library/, daily/ and panels/")
    with threadpool_limits(1):
        evidence(parser.parse_args().data)
