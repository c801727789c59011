"""Why targets move: a month in which one thing changed must be put down to that."""

from datetime import date

import numpy as np
import pytest

from erse_engine import estimate
from erse_engine.config.limits import MandateRules
from erse_engine.drift import drifted
from erse_engine.optimizer.constraints import Constraints
from erse_engine.optimizer.solve import solve_month
from erse_engine.rebalancing.trade_causes import _among, causes
from erse_engine.roster import Roster
from erse_engine.sources.limit_files import read_terms
from support.synthetic import market

RETURNS = market(40, 6)


def month(rows=slice(0, 30), assets=range(6), **keys):
    whole = estimate(RETURNS[rows])._market()[0]
    return Constraints(
        read_terms(MandateRules(long_only=True, **keys), [Roster(tuple(whole.names))]).at(date.min),
        _among(whole, np.array(assets)),
    )


@pytest.mark.parametrize(
    ("cause", "before", "now"),
    [
        ("drift", month(), month()),
        ("estimate", month(), month(slice(10, 40))),
        ("limits", month(), month(max_weight=0.2)),
        ("assets", month(), month(assets=[0, 1])),
        ("assets", month(assets=[0, 1]), month()),
    ],
)
def test_the_one_change_explains_all_the_turnover(cause, before, now):
    last = solve_month(before, None).weights
    holdings = drifted(last, RETURNS[30]) if cause == "drift" else last
    targets = solve_month(now, holdings).weights
    found = causes(before, now, last, holdings, targets)
    assert found.pop(cause) == pytest.approx(np.abs(targets - holdings).sum(), abs=1e-8)
    assert np.abs(targets - holdings).sum() > 1e-3
    assert list(found.values()) == pytest.approx([0, 0, 0], abs=1e-8)
