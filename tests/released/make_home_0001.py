"""Write home_0001.tar.xz: a user's folder as release 0.1.0 (database format 0001) left it.

Run this with the Python of an installation of commit 39c66c4. It takes a few minutes.

    run  newest month  what happened
    1    2021-04       first run of the universes funds and six, and of the mandate core
    2    2021-04       one return of funds is corrected, and funds is restated
    3    2021-05       nothing but the new month
    4    2021-06       A1 is renamed B1; the bounds of core go on naming A1
    5    2021-07       the mandate late is added
    6    2021-08       the returns of A0 in 2021-07 and 2020-11 are revised
    7    2021-09       A4 vanishes, and the message about it is not delivered

In the archive, next/ has the input files with 2021-10, to be copied over the present ones.
"""

import json
import shutil
from pathlib import Path

from home_recording import check_every_view_has_rows, erse, open_alerts, query, record_home, require_release
from made_up_returns import NEXT, RENAMED, REVISED, VANISHED, write_monthly_returns

ARCHIVE = Path(__file__).with_name("home_0001.tar.xz")
# The database records the paths of its inputs, so they must say nothing about who made it.
FOLDER = Path("/tmp/erse-home-0001")
PACKED = (
    "erse.toml",
    "funds.csv",
    "library",
    "next",
    "erse-data/erse.duckdb",
    "erse-data/private/erse.duckdb",
    "erse-data/raw",
    "erse-data/targets",
)

N_VIEWS = 33

SETTINGS = """\
home = "erse-data"
source = "library"

[alerts]
stale_months = 1000

[universes.funds]
returns = "funds.csv"
units = "decimal"
window = 24
estimators = ["erse", "qis", "ew"]

[universes.six]
files = ["6_Portfolios"]
window = 36
lag = 1
estimators = ["erse", "ew"]

[mandates.core]
universe = "funds"
long_only = true
max_turnover = 0.1
cost_bps = 10
bounds = { A1 = [0, 0] }
"""
LATE_MANDATE = """
[mandates.late]
universe = "funds"
estimator = "qis"
long_only = true
max_weight = 0.4
"""


def run_month(server, newest, corrected=True):
    write_monthly_returns(FOLDER, newest, corrected)
    erse(FOLDER, server, "run")


def make_history(server):
    (FOLDER / "erse.toml").write_text(SETTINGS)
    run_month(server, "2021-04", corrected=False)
    # After a rename, this release cannot restate a mandate whose bounds have the old name.
    write_monthly_returns(FOLDER, "2021-04")
    erse(FOLDER, server, "restate", "--universe", "funds")
    run_month(server, "2021-05")
    run_month(server, RENAMED)
    (FOLDER / "erse.toml").write_text(SETTINGS + LATE_MANDATE)
    run_month(server, "2021-07")
    run_month(server, REVISED)
    server.status = 500
    run_month(server, VANISHED)
    write_monthly_returns(FOLDER / "next", NEXT)


def check_history(folder):
    assert query(folder, "FROM alembic_version") == [("0001",)]
    check_every_view_has_rows(folder, N_VIEWS)
    assert query(folder, "SELECT DISTINCT status FROM mandate_months_history") == [("ok",)]
    changes = query(folder, "SELECT change, asset, new_name FROM column_changes ORDER BY run_id")
    assert changes == [("renamed", "A1", "B1"), ("vanished", "A4", None)]
    assert query(folder, "FROM alerts WHERE rule = 'material_revision'")
    rules = {alert[:2] for alert in open_alerts(folder)}
    assert rules >= {("funds", "positive_correlation"), ("six", "positive_correlation")}
    *earlier, last = query(folder, "SELECT pending, delivered FROM notifications ORDER BY message_id")
    assert set(earlier) == {(False, True)}
    assert last == (True, False)


def check_next_month(folder, server):
    lasting = {alert for alert in open_alerts(folder) if alert[1] != "columns_changed"}
    n_alerts = query(folder, "SELECT count(*) FROM alerts")
    shutil.copytree(folder / "next", folder, dirs_exist_ok=True)
    server.status = 200
    erse(folder, server, "run")
    assert open_alerts(folder) == lasting
    assert query(folder, "SELECT count(*) FROM alerts") == n_alerts
    assert not query(folder, "FROM notifications WHERE pending")
    assert json.loads((folder / "erse-data/targets/core.json").read_text())["as_of"].startswith(NEXT)


def check(folder, server):
    check_history(folder)
    check_next_month(folder, server)


if __name__ == "__main__":
    require_release("0.1.0", "39c66c4")
    record_home(FOLDER, PACKED, ARCHIVE, make_history, check)
