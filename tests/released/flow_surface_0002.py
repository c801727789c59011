"""The part of release 0.2.0's surface that needs a Prefect server: the flow's events, and the studies' files.

The caller configures the server.
"""

import os
import time
from contextlib import chdir

import numpy as np
import pandas as pd
from surface_recording import csv_headers, erse, unordered

from erse_flows.monthly import monthly_run

STUDIES = ("data", "variance", "sharpe", "stability", "delta", "subperiods", "windows", "subsets", "paper")
SETTINGS = """\
source = "."
window = 24
estimators = ["erse", "ew"]

[alerts]
stale_months = 1000

[universes.recorded]
returns = "returns.csv"
units = "decimal"

[mandates.live]
universe = "recorded"
holdings = "holdings.csv"
"""
HOLDINGS = "asset,weight\nA,0.5\nB,0.5\n"
N_KINDS_OF_EVENT = 3


def write_project(folder):
    """The study `windows` needs over 241 months, and `sharpe` the library's risk-free rate."""
    months = pd.period_range("2000-01", periods=244, freq="M", name="month")
    random = np.random.default_rng(0)
    values = random.normal(0.008, 0.04, (len(months), 1)) + random.normal(0, 0.02, (len(months), 4))
    folder.mkdir()
    pd.DataFrame(values, months, list("ABCD")).to_csv(folder / "returns.csv", float_format="%.6f")
    factors = pd.DataFrame({"Mkt-RF": 100 * values[:, 0], "RF": 0.2}, months.strftime("%Y%m"))
    factors.to_csv(folder / "F-F_Research_Data_Factors.csv", float_format="%.2f", index_label="")
    (folder / "erse.toml").write_text(SETTINGS)
    (folder / "holdings.csv").write_text(HOLDINGS)


def studies(folder):
    """The headers of the CSV files that each study writes. `folder` must not exist yet."""
    write_project(folder)
    flags = ("--universe", "recorded", "--window", "220", "--draws", "2", "--assets", "3")
    for name in STUDIES:
        erse(folder, "study", name, *flags, "--out", str(folder / name))
    return {name: csv_headers(folder / name) for name in STUDIES}


def events(folder):
    """The labels and the payload of each kind of event. `folder` must not exist yet."""
    write_project(folder)
    with chdir(folder):
        open_escalate_and_resolve_an_alert(folder / "holdings.csv")
    return {
        event["event"]: {"resource": unordered(event["resource"]), "payload": unordered(event["payload"])}
        for event in sorted(received_events(), key=lambda event: event["event"])
    }


def open_escalate_and_resolve_an_alert(holdings):
    """Old holdings are a warning between months, and critical once a new month waits for them."""
    returns = pd.read_csv("returns.csv", index_col="month")
    assert run_flow(returns, "2002-01").is_completed()
    os.utime(holdings, (0, 0))
    assert run_flow(returns, "2002-01").is_completed()
    assert run_flow(returns, "2002-02").is_failed()
    holdings.write_text(HOLDINGS.replace("B", "C"))
    assert run_flow(returns, "2002-02").is_completed()


def run_flow(returns, through):
    """The file ends with that month, since a month that is not the newest gets no orders."""
    returns.loc[:through].to_csv("returns.csv")
    return monthly_run(universes=["recorded"], through=through, settings={"delta": 0.3}, return_state=True)


def received_events():
    """Prefect stores events some seconds after they are sent."""
    # Imported after erse_flows, which turns Prefect's telemetry off.
    from prefect import get_client

    resource = {"id": ["erse.universe.recorded"], "labels": {"erse.rule": "stale_holdings"}}
    wanted = {"filter": {"event": {"prefix": ["erse."]}, "resource": resource}}
    deadline = time.monotonic() + 60
    with get_client(sync_client=True) as client:
        while True:
            received = client.request("POST", "/events/filter", json=wanted).json()["events"]
            if len(received) >= N_KINDS_OF_EVENT or time.monotonic() > deadline:
                return received
            time.sleep(0.5)
