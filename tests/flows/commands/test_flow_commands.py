import json
import os
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from support.project import ERSE
from support.servers import free_port, http_server
from support.synthetic import frame


@pytest.mark.long
def test_the_demo_needs_no_server_and_ends_with_something_to_try(project, erse):
    (project.folder / "erse.toml").unlink()
    out, errors = project.command("demo", PATH=f"{Path(ERSE).parent}{os.pathsep}{os.environ['PATH']}")
    assert "Starting a Prefect server" in errors
    assert re.search(r"^ +\d+  erse +11\.17%", out, re.M)
    assert "based on 2017-03" in out
    assert re.search(r"^Durbl +12\.50% +0\.00% +-12\.50% +-125,000\.00", out, re.M)
    assert "Turnover 40.00%" in out
    assert "99% value at risk" in out
    assert re.search(r"^2000-02 +76 +warning +Utils and S1V1", out, re.M)
    assert "No open alerts" in out
    assert Path(re.findall(r"Report: (.*)", out)[0]).is_file()
    _, *suggestion = shlex.split(re.findall(r"Try: +(.*)", out)[0])
    assert "2017-03-31" in erse(*suggestion).out
    assert not project.home.exists()
    assert "Name a universe" in erse("run", code=1).err


@pytest.mark.usefixtures("prefect_api")
def test_own_returns_run_are_remembered_and_can_be_restated(project, erse):
    returns = frame(40)
    file = project.folder / "my funds.csv"
    (100 * returns[:30]).to_csv(file, sep=";", decimal=",", date_format="%d.%m.%Y")
    out, errors = erse("run", "--returns", file, "--estimator", "erse", "--estimator", "ew")
    assert "Units: percent" in errors
    assert re.search(r"my_funds +ok +2002-06", out)

    returns.to_csv(file)
    assert "10 new months" in erse("run", "-u", "my_funds").err
    np.testing.assert_allclose(
        project.query("FROM returns ORDER BY month, asset")["ret"], returns.to_numpy().ravel()
    )
    erse("restate", "-u", "my_funds", "--window", "36")
    assert project.rows("SELECT edition, count(*) FROM estimates_history GROUP BY ALL ORDER BY ALL") == [
        (1, 34),
        (2, 10),
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-u", "30in"], "Did you mean '30IN'"),
        (["-u", "u", "--estimator", "linx"], "Unknown estimator"),
        (["-u", "u", "--through", "last year"], "is not a month"),
        (["-u", "u", "--delta", "1.5"], "delta"),
        (["--returns", "none.csv"], "none.csv"),
        (["--returns", "twice.csv"], "repeated"),
        (["--returns", "short.csv"], "Too few months"),
        (["--returns", "short.csv", "-u", "../out"], "cannot be a name"),
        (["--returns", "short.csv", "-u", "30IN"], "built-in"),
        (["--units", "percent"], "need --returns"),
    ],
)
def test_a_slip_at_the_keyboard_is_explained_and_stores_nothing(project, erse, arguments, message):
    frame(10).to_csv("short.csv")
    frame(30).iloc[[*range(30), 29]].to_csv("twice.csv")
    assert message in erse("run", *arguments, code=1).err
    assert not project.home.exists()


def test_a_fault_in_the_settings_alerts_when_nobody_is_watching(project):
    with http_server(lambda _: (200, {}, b"")) as hook:
        project.configure(top=f'notify = ["json://{hook.address}"]\nwindw = 60')
        project.command("run", code=1)
    assert "Did you mean 'window'" in json.loads(hook.requests[0].body)["message"]


@pytest.mark.long
@pytest.mark.usefixtures("prefect_api")
@pytest.mark.parametrize("scheme", ["socks5", "socks"])
def test_a_socks_proxy_does_not_stop_a_run_that_needs_no_network(project, scheme):
    project.release(frame(25))
    project.command("run", "--estimator", "ew", ALL_PROXY=f"{scheme}://127.0.0.1:{free_port()}")


def test_any_text_can_be_printed_to_a_stream_with_a_narrow_code_page(project):
    project.release(frame(25))
    project.run(estimators="ew")
    narrow = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    assert "≥" in project.command("sql", "SELECT chr(8805)", **narrow)[0]
