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
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd

ARCHIVE = Path(__file__).with_name("home_0001.tar.xz")
ERSE = Path(sys.executable).with_name("erse")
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

MONTHS = pd.period_range("2018-01", "2021-10", freq="M", name="month")
RENAMED, REVISED, VANISHED, NEXT = "2021-06", "2021-08", "2021-09", "2021-10"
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


def market(betas, seed):
    """Decimal returns, months × assets, driven by one factor."""
    random = np.random.default_rng(seed)
    factor = random.normal(0.008, 0.04, (len(MONTHS), 1))
    noise = random.normal(0, 0.025, (len(MONTHS), len(betas)))
    return pd.DataFrame(factor * list(betas.values()) + noise, MONTHS, list(betas))


def funds(newest, corrected):
    """The user's returns as they were known when `newest` was their last month."""
    # A1 is calm enough for a bound of 0 to bind, and A5 breaks the assumption of positive correlations.
    # With most seeds the loss of A4 opens a turnover_jump, which the next month would resolve.
    returns = market({"A0": 0.9, "A1": 0.6, "A2": 1.0, "A3": 1.1, "A4": 0.8, "A5": -0.3}, seed=6)
    returns.loc[pd.PeriodIndex(["2018-09", "2019-10", "2020-07"], freq="M"), "A2"] = np.nan
    returns.loc[:"2019-04", "A3"] = np.nan
    if not corrected:
        returns.loc["2020-02", "A0"] += 0.01
    if newest >= RENAMED:
        returns = returns.rename(columns={"A1": "B1"})
    if newest >= REVISED:
        returns.loc["2021-07", "A0"] += 0.03
        returns.loc["2020-11", "A0"] -= 0.025
    if newest >= VANISHED:
        returns = returns.drop(columns="A4")
    return returns.loc[:newest]


def library_text(newest):
    betas = {"SMALL LoBM": 1.3, "ME1 BM2": 1.1, "SMALL HiBM": 1.2, "BIG LoBM": 1.0, "ME2 BM2": 0.9}
    percent = 100 * market(betas | {"BIG HiBM": -0.1}, seed=2).loc[:newest]
    percent.index = percent.index.strftime("%Y%m")
    blocks = [
        f"  Average {title} Weighted Returns -- Monthly\n{values.to_csv(float_format='%9.4f', index_label='')}\n"
        for title, values in (("Value", percent), ("Equal", 1.1 * percent))
    ]
    return f"This file was created using the {percent.index[-1]} CRSP database.\n\n" + "".join(blocks)


def write_inputs(folder, newest, corrected=True):
    (folder / "library").mkdir(parents=True, exist_ok=True)
    (folder / "library" / "6_Portfolios.csv").write_text(library_text(newest))
    funds(newest, corrected).to_csv(folder / "funds.csv", float_format="%.6f")


class Webhook(BaseHTTPRequestHandler):
    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        self.send_response(self.server.status)
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def webhook():
    with HTTPServer(("127.0.0.1", 0), Webhook) as server:
        server.status = 200
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def erse(folder, server, *arguments):
    inherited = {
        name: value for name, value in os.environ.items() if not name.startswith(("ERSE_", "PREFECT_"))
    }
    with tempfile.TemporaryDirectory() as prefect_home:
        environment = inherited | {
            "DO_NOT_TRACK": "1",
            "ERSE_NOTIFY": f"json://127.0.0.1:{server.server_port}/",
            "PREFECT_HOME": prefect_home,
            "no_proxy": "127.0.0.1",
        }
        subprocess.run([ERSE, *arguments], cwd=folder, env=environment, check=True)


def run_month(server, newest, corrected=True):
    write_inputs(FOLDER, newest, corrected)
    erse(FOLDER, server, "run")


def make_history(server):
    (FOLDER / "erse.toml").write_text(SETTINGS)
    run_month(server, "2021-04", corrected=False)
    # After a rename, this release cannot restate a mandate whose bounds have the old name.
    write_inputs(FOLDER, "2021-04")
    erse(FOLDER, server, "restate", "--universe", "funds")
    run_month(server, "2021-05")
    run_month(server, RENAMED)
    (FOLDER / "erse.toml").write_text(SETTINGS + LATE_MANDATE)
    run_month(server, "2021-07")
    run_month(server, REVISED)
    server.status = 500
    run_month(server, VANISHED)
    write_inputs(FOLDER / "next", NEXT)


def query(folder, sql):
    with duckdb.connect(folder / "erse-data" / "erse.duckdb", read_only=True) as connection:
        return connection.execute(sql).fetchall()


def open_alerts(folder):
    sql = "SELECT universe, rule, opened_as_of, current_severity FROM alerts WHERE resolved_as_of IS NULL"
    return set(query(folder, sql))


def check_history(folder):
    assert query(folder, "FROM alembic_version") == [("0001",)]
    views = query(folder, "SELECT view_name FROM duckdb_views() WHERE schema_name = 'main' AND NOT internal")
    assert len(views) == N_VIEWS
    assert [view for (view,) in views if not query(folder, f"FROM {view} LIMIT 1")] == []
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


def anonymous(member):
    mode = 0o755 if member.isdir() else 0o644
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, mode=mode, deep=False)


def pack(path):
    # The largest dictionary lets the second copy of the database cost next to nothing.
    with tarfile.open(path, "w:xz", preset=9) as archive:
        for name in PACKED:
            archive.add(FOLDER / name, name, filter=anonymous)


def require_release():
    version = subprocess.run([ERSE, "--version"], capture_output=True, text=True, check=True).stdout.strip()
    if version != "0.1.0":
        sys.exit(f"This is erse {version}, not 0.1.0. Use the Python of an installation of commit 39c66c4.")


def main():
    require_release()
    if FOLDER.exists():
        sys.exit(f"{FOLDER} is in the way. Remove it, and run this again.")
    FOLDER.mkdir()
    with webhook() as server, tempfile.TemporaryDirectory() as scratch:
        make_history(server)
        packed, unpacked = Path(scratch, ARCHIVE.name), Path(scratch, "unpacked")
        pack(packed)
        # The checks must show that the archive works where its recorded paths lead nowhere.
        shutil.rmtree(FOLDER)
        shutil.unpack_archive(packed, unpacked, filter="data")
        check_history(unpacked)
        check_next_month(unpacked, server)
        shutil.copyfile(packed, ARCHIVE)


if __name__ == "__main__":
    main()
