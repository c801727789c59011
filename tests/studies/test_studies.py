import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_rel

from erse_engine import SettingsError, estimate
from erse_engine.analysis.study_setup import StudyRequest, set_up
from erse_engine.config.loading import load_settings
from erse_engine.estimators import window
from erse_engine.parallel import no_progress, on_threads
from erse_engine.pipeline.fetch import fetch
from erse_engine.studies.paper import printed_figures
from erse_engine.studies.study_list import STUDIES
from support.synthetic import frame


def study(name, universes=("u",), windows=(), flags=None, **request):
    lab = set_up(
        load_settings(flags),
        StudyRequest(name, universes, windows, **request),
        fetch,
        on_threads,
        no_progress,
    )
    return {file: data for result in STUDIES[name](lab) for file, data in result.data.items()}


def held(returns, window, first=None, **arguments):
    """Out-of-sample returns, one call of `estimate` at a time."""
    months = range(first or window, len(returns))
    return np.array(
        [estimate(returns[:t], window=window, **arguments).weights @ returns.iloc[t] for t in months]
    )


@pytest.fixture(scope="module")
def reproduced(shared, tmp_path_factory):
    flags = {"source": str(shared / "data" / "library"), "home": tmp_path_factory.mktemp("home")}
    lab = set_up(
        load_settings(flags),
        StudyRequest("stability", ["30IN", "49IN"], ["expanding"]),
        fetch,
        on_threads,
        no_progress,
    )
    names = "variance", "subperiods", "stability", "sharpe", "data"
    return {name: STUDIES[name](lab)[0].data[name] for name in names}


@pytest.fixture
def printed(shared):
    return (
        pd.read_csv(shared / "expected" / "paper.csv")
        .query("universe in ('30IN', '49IN')")
        .set_index(["universe", "estimator"])
    )


@pytest.mark.long
def test_an_expanding_window_gives_all_22_printed_variances_to_the_digit(reproduced, printed):
    ours = reproduced["variance"].set_index(["universe", "estimator"])["variance"]
    assert len(printed) == 22
    assert ours[printed.index].round(2).to_dict() == printed["variance"].to_dict()


@pytest.mark.parametrize("half", ["first", "second"])
@pytest.mark.long
def test_it_gives_the_printed_half_periods(reproduced, printed, half):
    ours = reproduced["subperiods"].query("half == @half").set_index(["universe", "estimator"])["variance"]
    np.testing.assert_allclose(ours[printed.index], printed[f"variance_{half}_half"], atol=0.0051)


@pytest.mark.parametrize("measure", ["mean_condition", "sd_condition"])
@pytest.mark.long
def test_it_gives_the_printed_condition_numbers(reproduced, printed, measure):
    ours = reproduced["stability"].set_index(["universe", "estimator"])[measure]
    np.testing.assert_allclose(ours[printed.index], printed[measure], rtol=1e-4, atol=0.0051)


@pytest.mark.long
def test_equal_weight_has_the_known_sharpe_ratios(reproduced):
    (row,) = reproduced["sharpe"].query("universe == '30IN' and estimator == 'ew'").itertuples()
    assert (round(row.sharpe, 3), round(row.excess_sharpe, 3)) == (0.230, 0.160)


@pytest.mark.long
def test_the_summary_statistics_are_the_printed_ones(reproduced):
    both = reproduced["data"].melt("universe", var_name="measure").merge(printed_figures())
    assert len(both) == 14
    np.testing.assert_allclose(both["value"].astype(float), both["paper"], rtol=2e-5, atol=5.1e-5)


def test_the_packaged_figures_are_the_papers(shared):
    expected = (
        pd.read_csv(shared / "expected" / "paper.csv")
        .melt(["universe", "estimator"], var_name="measure")
        .dropna()
    )
    both = expected.merge(printed_figures(), how="left")
    assert (both["value"] == both["paper"]).all()


def test_a_strategy_that_is_unavailable_in_some_month_is_na(project):
    project.release(frame(60, 26))
    found = study("variance", windows=["expanding"], flags={"first_window": 24})["variance"].set_index(
        "estimator"
    )
    assert list(found.index[found["variance"].isna()]) == ["sample", "lis", "gis"]
    assert list(found.index[found["p_value"].isna()]) == ["erse", "sample", "lis", "gis"]


def test_every_delta_comes_from_one_decomposition_of_each_window(project, monkeypatch):
    returns, calls, decompose = project.release(frame(40)), [], window.decompose
    monkeypatch.setattr(window, "decompose", lambda *arguments: calls.append(1) or decompose(*arguments))
    found = study("delta", flags={"estimators": "erse"})["delta"].set_index("delta")["variance"]
    # One walk for all twenty values, and one for the benchmarks.
    assert (len(found), len(calls)) == (20, 2 * 16)
    for delta in (0.05, 0.6, 1):
        assert found[delta] == pytest.approx(1e4 * held(returns, 24, delta=delta).var(ddof=1))


def test_a_study_holds_the_weights_as_late_as_the_universes_lag_says(project):
    project.configure("lag = 2")
    returns = project.release(frame(50))
    late = [estimate(returns[:t], window=24).weights @ returns.iloc[t + 2] for t in range(24, 48)]
    found = study("variance", flags={"estimators": "erse"})["variance"]
    assert found["variance"].tolist() == pytest.approx([1e4 * np.var(late, ddof=1)])


def test_all_windows_invest_from_month_241(project):
    returns = project.release(frame(250, start="1980-01"))
    found = study("windows", windows=["24", "expanding"], flags={"estimators": "erse"})["windows"].set_index(
        ["window", "length"]
    )
    assert found.loc[("rolling", 90), "variance"] == pytest.approx(1e4 * held(returns, 90, 240).var(ddof=1))
    assert found.loc[("expanding", 90), "variance"] == pytest.approx(
        1e4 * held(returns[150:], None, 90).var(ddof=1)
    )


def test_subsets_are_seeded_and_summed_up(project):
    project.release(frame(50, 12))
    first, again, other = (
        study("subsets", flags={"estimators": "qis"}, draws=6, subset_size=5, seed=seed) for seed in (0, 0, 1)
    )
    assert first["subset_draws"].equals(again["subset_draws"])
    assert not first["subset_draws"].equals(other["subset_draws"])
    draws = first["subset_draws"].pivot(index="draw", columns="estimator", values="variance")
    qis, erse = draws["qis"], draws["erse"]
    expected = [
        qis.mean(),
        qis.std(),
        qis.max(),
        qis.min(),
        (qis > erse).mean(),
        (qis - erse).mean(),
        ttest_rel(qis, erse).pvalue,
    ]
    assert first["subsets"].set_index("estimator").loc["qis", "mean":].tolist() == pytest.approx(expected)
    with pytest.raises(SettingsError, match="too few to draw 200"):
        study("subsets")


def test_a_study_takes_a_universe_that_only_the_database_knows(project):
    returns = frame(50)
    returns.to_csv("own.csv")
    project.run("own", estimators="ew", window=30, universes={"own": {"returns": "own.csv"}})
    (project.folder / "erse.toml").unlink()
    found = study("variance", ["own"], flags={"estimators": "erse"})["variance"]
    assert found["variance"].tolist() == pytest.approx([1e4 * held(returns, 30).var(ddof=1)])


@pytest.mark.long
@pytest.mark.usefixtures("prefect_api")
def test_the_paper_command_writes_every_study_with_both_windows(project):
    # Made-up returns under a built-in name, so that there are printed figures to compare with.
    returns = project.release(frame(264, 8, start="1969-07"), "30_Industry_Portfolios")
    project.release(pd.DataFrame({"Mkt-RF": returns["A0"], "RF": 0.003}), "F-F_Research_Data_Factors")
    out, _ = project.command(
        "study", "paper", "-u", "30IN", "--estimator", "linc", "--draws", 3, "--assets", 4, "--out", "out"
    )
    files = {path.stem: pd.read_csv(path) for path in (project.folder / "out").glob("*.csv")}
    assert set(STUDIES) <= set(files)
    assert list(files["variance"]) == ["universe", "window", "estimator", "variance", "p_value"]
    ours = 1e4 * held(returns, 120).var(ddof=1)
    row = files["paper"].set_index(["window", "estimator", "measure"]).loc["rolling", "erse", "variance"]
    assert (row["paper"], row["ours"], row["difference"]) == pytest.approx((12.28, ours, ours - 12.28))
    assert f"{ours:.2f} ({ours - 12.28:+.2f})" in out
    assert set(files["paper"]["window"]) == {"rolling", "expanding"}
    assert (files["sharpe"]["excess_sharpe"] < files["sharpe"]["sharpe"]).all()
    assert (project.folder / "out" / "paper.html").read_text().count("<svg") >= 16
