"""The walk-forward on real data, against an independent implementation and against the paper."""

import numpy as np
import pandas as pd
import pytest

from erse_engine.config.built_in_universes import BUILT_IN
from erse_engine.evaluation.out_of_sample import backtest
from erse_engine.evaluation.walk_forward import Recipe, Strategy

SMALL = ("30IN", "49IN", "100SB", "100SI", "100SO")
QUICK = [(universe, "rolling", universe in SMALL) for universe in BUILT_IN]
QUICK += [(universe, "expanding", True) for universe in SMALL[:3]]
CASES = [
    pytest.param(*case, marks=() if case[:2] == ("30IN", "rolling") else pytest.mark.long) for case in QUICK
]
CASES += [
    pytest.param(universe, window, True, marks=pytest.mark.slow)
    for universe in BUILT_IN
    for window in ("rolling", "expanding")
    if (universe, window, True) not in QUICK
]


@pytest.mark.parametrize(("universe", "window", "conditions"), CASES)
def test_variances_and_condition_numbers_are_the_expected_ones(
    shared, real_panel, universe, window, conditions
):
    expected = pd.read_csv(shared / "expected" / "backtest.csv").query(
        "universe == @universe and window == @window"
    )
    panel = real_panel(universe)
    recipe = Recipe(
        {name: Strategy(name, 0.25) for name in expected["estimator"]}, 120, window == "expanding", 10
    )
    result = backtest(panel.returns, recipe)

    assert len(expected) >= 8
    for index, row in enumerate(expected.itertuples()):
        assert (f"{panel.first_month:%Y%m}", f"{panel.last_month:%Y%m}") == (str(row.first), str(row.last))
        assert len(panel.assets) == row.assets
        passes_n_equal_m = window == "expanding" and row.estimator == "qis" and row.assets >= 119
        tolerance = 1e-3 if passes_n_equal_m else 1e-6
        assert 1e4 * result.returns[:, index].var(ddof=1) == pytest.approx(row.variance, rel=tolerance), row
        if conditions:
            found = np.mean(result.condition_numbers[:, index])
            assert found == pytest.approx(row.mean_condition, rel=tolerance, nan_ok=True), row
