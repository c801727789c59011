"""Write home_0002.tar.xz: a user's folder as release 0.2.0 (database format 0002) left it.

Run this with the Python of an installation of commit a264372. It takes a few minutes.

The universe funds has monthly returns and the simulated mandate core. The universe stocks has daily
returns and the live mandate pension, which is too far from its limits to reach them in these months.

    run  newest month  what happened
    1    2021-04       first run of the universes funds, stocks and six, and of both mandates
    2    2021-04       one return of funds is corrected, and funds is restated
    3    2021-05       nothing but the new month
    4    2021-05       money flows into pension, and `erse rebalance` invests it
    5    2021-06       A1 is renamed B1; the holdings are not saved, so the run fails
    6    2021-07       the holdings are back, and pension has missed 2021-06
    7    2021-07       six is retired
    8    2021-08       two months of A0 and one day of S0 are revised; the message gets no answer
    9    2021-08       pension gets a lower max_weight, and is restated from 2021-08
    10   2021-09       A4 vanishes
    11   2021-09       `erse rebalance` replaces the month's orders
    12   2021-09       limits_broken is acknowledged for stocks
    13   2021-09       positive_correlation is acknowledged for stocks

In the archive, next/ has the input files with 2021-10, to be copied over the present ones. The engine
judges holdings by the time of their file, so that must be later than the last rebalance.
"""

import json
import shutil
import sys
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
from home_recording import check_every_view_has_rows, erse, open_alerts, query, record_home, require_release
from made_up_returns import NEXT, RENAMED, REVISED, VANISHED, write_monthly_returns

ARCHIVE = Path(__file__).with_name("home_0002.tar.xz")
# The database records the paths of its inputs, so they must say nothing about who made it.
FOLDER = Path("/tmp/erse-home-0002")
PACKED = (
    "erse.toml",
    "funds.csv",
    "stocks.csv",
    "holdings.csv",
    "sectors.csv",
    "index.csv",
    "library",
    "next",
    "erse-data/erse.duckdb",
    "erse-data/private/erse.duckdb",
    "erse-data/logbook.json",
    "erse-data/raw",
    "erse-data/targets",
)
N_VIEWS = 47
ACKNOWLEDGED = ("limits_broken", "positive_correlation")

# With these values of cron and [alerts], the home does not grow stale as the years pass.
SETTINGS = """\
home = "erse-data"
source = "library"
cron = "none"

[alerts]
stale_months = 1000
stale_holdings_days = 30000

[universes.funds]
returns = "funds.csv"
units = "decimal"
window = 24
estimators = ["erse", "qis", "ew"]

[universes.stocks]
returns = "stocks.csv"
units = "decimal"
daily = true
window = 24
estimators = ["erse", "erse-daily"]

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
groups = { Hedges = { assets = ["A1", "A5"], max = 0.5 } }
benchmark = { A0 = 0.4, A1 = 0.3, A2 = 0.3 }

[mandates.pension]
universe = "stocks"
estimator = "erse-daily"
fallback = "erse"
holdings = "holdings.csv"
long_only = true
max_weight = 0.4
max_turnover = 0.04
cash = 0.02
cost_bps = 5
groups = "sectors.csv"
benchmark = "index.csv"
"""
SECTORS = "asset,group,min,max\nS0,Energy,,60%\nS1,Energy,,\nS2,Banks,5%,\nS3,Banks,,\n"
INDEX = "asset,weight\nS0,0.3\nS1,0.3\nS2,0.2\nS3,0.1\nS4,0.1\n"
FIRST_HOLDINGS = {"S0": 700_000, "S1": 100_000, "S2": 80_000, "S3": 50_000, "S4": 50_000, "Cash": 20_000}


def stocks(newest):
    """Daily decimal returns, as they were known when `newest` was their last month."""
    # S4 breaks the assumption of positive correlations.
    betas = {"S0": 1.2, "S1": 1.0, "S2": 0.9, "S3": 1.1, "S4": -0.6}
    days = pd.bdate_range("2019-01-01", "2021-10-31", name="day")
    random = np.random.default_rng(0)
    factor = random.normal(0.0004, 0.009, (len(days), 1))
    noise = random.normal(0, 0.006, (len(days), len(betas)))
    returns = pd.DataFrame(factor * list(betas.values()) + noise, days, list(betas))
    # A trading halt gives a part month.
    returns.loc["2020-03-16":"2020-03-27", "S3"] = np.nan
    if newest >= REVISED:
        returns.loc["2021-07-14", "S0"] += 0.004
    return returns.loc[:newest]


def write_returns(folder, newest, corrected=True):
    write_monthly_returns(folder, newest, corrected)
    stocks(newest).to_csv(folder / "stocks.csv", float_format="%.5f")


def write_holdings(folder, amounts):
    amounts.rename("amount").to_csv(folder / "holdings.csv", index_label="asset", float_format="%.2f")


def holdings():
    return pd.read_csv(FOLDER / "holdings.csv", index_col="asset")["amount"]


def holdings_after_orders():
    orders = pd.read_csv(FOLDER / "erse-data/targets/pension@orders.csv", index_col="asset")["trade_amount"]
    amounts = holdings().add(orders, fill_value=0)
    amounts["Cash"] -= orders.sum()
    return amounts


def grown(amounts, first_month, last_month):
    growth = (1 + stocks(last_month).loc[first_month:]).prod()
    return amounts * growth.reindex(amounts.index, fill_value=1)


def run_month(server, newest):
    """The last orders are carried out, and the portfolio earns the returns of the month `newest`."""
    write_holdings(FOLDER, grown(holdings_after_orders(), newest, newest))
    write_returns(FOLDER, newest)
    erse(FOLDER, server, "run")


def start(server):
    for name, text in {"erse.toml": SETTINGS, "sectors.csv": SECTORS, "index.csv": INDEX}.items():
        (FOLDER / name).write_text(text)
    write_holdings(FOLDER, pd.Series(FIRST_HOLDINGS))
    write_returns(FOLDER, "2021-04", corrected=False)
    erse(FOLDER, server, "run")
    write_returns(FOLDER, "2021-04")
    erse(FOLDER, server, "restate", "--universe", "funds")


def invest_inflow(server):
    amounts = holdings_after_orders()
    amounts["Cash"] += 50_000
    write_holdings(FOLDER, amounts)
    erse(FOLDER, server, "rebalance", "--mandate", "pension", "--max-turnover", "0.06")


def miss_a_month(server):
    amounts = grown(holdings_after_orders(), RENAMED, "2021-07")
    write_returns(FOLDER, RENAMED)
    erse(FOLDER, server, "run", code=1)
    write_holdings(FOLDER, amounts)
    write_returns(FOLDER, "2021-07")
    erse(FOLDER, server, "run")


def lower_max_weight(server):
    (FOLDER / "erse.toml").write_text(SETTINGS.replace("max_weight = 0.4", "max_weight = 0.35"))
    erse(FOLDER, server, "restate", "--mandate", "pension", "--from", REVISED)


def make_history(server):
    start(server)
    run_month(server, "2021-05")
    invest_inflow(server)
    miss_a_month(server)
    erse(FOLDER, server, "retire", "six")
    server.status = None
    run_month(server, REVISED)
    server.status = 200
    lower_max_weight(server)
    run_month(server, VANISHED)
    erse(FOLDER, server, "rebalance", "--mandate", "pension", "--max-turnover", "0.02")
    for rule in ACKNOWLEDGED:
        erse(FOLDER, server, "alerts", "--ack", rule, "--universe", "stocks")
    write_returns(FOLDER / "next", NEXT)
    write_holdings(FOLDER / "next", grown(holdings_after_orders(), NEXT, NEXT))


def acknowledged_rules(folder):
    sql = (
        "SELECT DISTINCT rule FROM alerts WHERE acknowledged_at NOTNULL AND resolved_as_of ISNULL ORDER BY 1"
    )
    return tuple(rule for (rule,) in query(folder, sql))


def check_universes(folder):
    changes = query(folder, "SELECT change, asset, new_name FROM column_changes ORDER BY run_id")
    assert changes == [("renamed", "A1", "B1"), ("vanished", "A4", None)]
    assert query(folder, "SELECT universe, resumed_run_id FROM retirements") == [("six", None)]
    assert query(folder, "SELECT universe FROM universes WHERE edition = 2") == [("funds",)]
    assert query(folder, "FROM revisions WHERE universe = 'funds' AND asset = 'A0' AND month = '2020-11-30'")
    assert query(folder, "FROM daily_vintages WHERE revised_returns = 1")
    assert query(folder, "SELECT DISTINCT status FROM estimates WHERE estimator = 'erse-daily'") == [("ok",)]


def check_mandates(folder):
    simulated = query(folder, "SELECT DISTINCT live, status FROM mandate_months WHERE mandate = 'core'")
    assert simulated == [(False, "ok")]
    live = query(folder, "SELECT status FROM mandate_months WHERE live ORDER BY as_of")
    assert [status for (status,) in live] == ["ok", "ok", "missed", "ok", "ok", "ok"]
    assert query(folder, "SELECT DISTINCT estimator FROM rebalances") == [("erse-daily",)]
    on_request = query(folder, "SELECT as_of FROM rebalances WHERE on_request ORDER BY as_of")
    assert on_request == [(date(2021, 5, 31),), (date(2021, 9, 30),)]
    assert query(folder, "FROM mandate_terms WHERE mandate = 'pension' AND since = '2021-08-31'")
    assert query(folder, "FROM mandate_performance WHERE live AND NOT assumed")
    assert query(folder, "FROM mandate_risk WHERE live AND from_days")
    assert query(folder, "FROM breaches WHERE subject = 'Energy'")
    assert len(query(folder, "SELECT DISTINCT mandate FROM targets WHERE benchmark_weight > 0")) == 2
    assert json.loads((folder / "erse-data/targets/pension@orders.json").read_text())["trades"]


def check_alerts(folder):
    assert acknowledged_rules(folder) == ACKNOWLEDGED
    critical = {alert[:2] for alert in open_alerts(folder) if alert[3] == "critical"}
    assert ("funds", "positive_correlation") in critical
    assert not query(folder, "FROM notifications WHERE pending")


def check_no_trace_of_the_maker(folder):
    traces = (sys.prefix, Path(__file__).resolve().parent, f"{Path.home()}/")
    for path in filter(Path.is_file, folder.rglob("*")):
        content = path.read_bytes()
        assert not [trace for trace in traces if str(trace).encode() in content], path
    paths = query(folder, "SELECT file FROM rebalances UNION SELECT settings ->> 'home' FROM runs")
    assert all(Path(path).is_relative_to(FOLDER) for (path,) in paths if path)


def check_next_month(folder, server):
    earlier_alerts = f"SELECT count(*) FROM alerts WHERE opened_as_of < '{NEXT}-01'"
    n_alerts = query(folder, earlier_alerts)
    shutil.copytree(folder / "next", folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
    erse(folder, server, "run")
    assert acknowledged_rules(folder) == ACKNOWLEDGED
    assert query(folder, earlier_alerts) == n_alerts
    assert json.loads((folder / "erse-data/targets/pension@orders.json").read_text())["as_of"].startswith(
        NEXT
    )


def check(folder, server):
    assert query(folder, "FROM alembic_version") == [("0002",)]
    check_every_view_has_rows(folder, N_VIEWS)
    check_universes(folder)
    check_mandates(folder)
    check_alerts(folder)
    check_no_trace_of_the_maker(folder)
    check_next_month(folder, server)


if __name__ == "__main__":
    require_release("0.2.0", "a264372")
    record_home(FOLDER, PACKED, ARCHIVE, make_history, check)
