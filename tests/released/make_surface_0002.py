"""Write surface_0002.json: the public surface of release 0.2.0.

Run this with the Python of an installation of commit a264372, after make_home_0002.py. The functions
`*_surface` each give some sections of the record, and work under later releases too. Their `folder` is the
unpacked archive. Under a later release, run the month in next/ first, so that the files in targets/ are its own.
What is imported inside a function is internal to 0.2.0, and is used only to write the record.
"""

import csv
import os
import shutil
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, get_args, get_origin

import pyarrow.parquet
from flow_surface_0002 import STUDIES, events, studies
from home_recording import require_release
from pydantic import BaseModel
from python_surface_0002 import ESTIMATORS, FALLBACK, LIMITS, python
from surface_recording import (
    both_formats,
    commands,
    csv_headers,
    erse,
    header,
    json_text,
    setting_names,
    settings_tables,
    signature,
    target_files,
    unordered,
    views,
)

import erse_engine
from erse_flows.monthly import monthly_run

ARCHIVE = Path(__file__).with_name("home_0002.tar.xz")
RECORD = Path(__file__).with_name("surface_0002.json")

# The header of a matrix names its assets, so it is asked for the archive's newest month.
MONTH = "2021-09"
# These break the limits of pension, so that the lists of breaches show their keys.
HOLDINGS = {"amounts": "asset,amount\nS0,80000\nS2,20000\n", "weights": "asset,weight\nS0,0.8\nS2,0.2\n"}
ALERT_RULES = """
    assets_excluded bound_in_doubt columns_changed condition_jump estimator_outperformed estimator_unavailable
    failed_run leverage_jump limits_broken low_correlation mandate_fallback mandate_loss material_revision
    positive_correlation risk_above_forecast risk_above_limit risk_jump stale_data stale_holdings turnover_jump
    unlike_days weak_shrinkage
"""


def quick_surface(folder, settings_class):
    return {
        "commands": commands(),
        "python": python(folder / "stocks.csv"),
        "flows": {"erse_flows.monthly.monthly_run": {"name": monthly_run.name} | signature(monthly_run.fn)},
        "settings": setting_names(settings_class),
        "values of settings": values_of_settings(settings_class),
        "views": views(folder),
        "output": output(folder),
        "targets": {name: target_files(folder, name) for name in ("pension", "pension@orders")},
    }


def slow_surface(folder):
    """This stores further orders in the home."""
    return {"rebalance": rebalances(folder), "backtest": backtest_files(folder), "rules": alert_rules(folder)}


def prefect_surface(folder):
    return {"events": events(folder / "events"), "studies": studies(folder / "studies")}


def values_of_settings(settings_class):
    """For each setting that has some, the words that it takes, and the keys of the tables inside it."""
    tables = settings_tables(settings_class)
    found = {
        f"{table_name}.{name}": unordered(words_in(field.annotation))
        for table_name, table in tables.items()
        for name, field in table.model_fields.items()
        if name not in tables
    }
    return {name: words for name, words in found.items() if words}


def words_in(annotation):
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return list(annotation.model_fields)
    return [word for part in get_args(annotation) for word in words_in(part)]


def holdings_flag(folder, kind):
    path = folder / f"{kind}.csv"
    path.write_text(HOLDINGS[kind])
    return "--holdings", str(path)


def output(folder):
    """Holdings in weights give no column of amounts, so later columns have other positions."""
    amounts, weights = holdings_flag(folder, "amounts"), holdings_flag(folder, "weights")
    risk = ("risk", "--mandate", "pension", *amounts)
    return {
        "status": both_formats(folder, "status"),
        "alerts": both_formats(folder, "alerts"),
        "weights --mandate": both_formats(folder, "weights", "--mandate", "pension"),
        "weights --universe": both_formats(folder, "weights", "--universe", "funds"),
        "trades from amounts": both_formats(folder, "trades", "--mandate", "pension", *amounts),
        "trades from weights": both_formats(folder, "trades", "--universe", "stocks", *weights),
        "risk": both_formats(folder, *risk) | {"rows": risk_rows(erse(folder, *risk, "--format", "csv"))},
        "sql": both_formats(folder, "sql", "SELECT 1 AS one, 2 AS two"),
        "export": exports(folder),
    }


def risk_rows(text):
    """The CSV has a row for each figure, so programs rely on the rows' kinds and names as on keys."""
    names = {}
    for row in csv.DictReader(text.splitlines()):
        names.setdefault(row["kind"], []).append(row["name"])
    return {kind: unordered(of_kind) for kind, of_kind in names.items()}


def exports(folder):
    export, parquet = ("export", "--universe", "funds", "--month", MONTH), folder / "matrix.parquet"
    erse(folder, *export, "--correlation", "--out", str(parquet))
    return {"csv": header(erse(folder, *export)), "parquet": pyarrow.parquet.read_schema(parquet).names}


def rebalances(folder):
    return {
        f"from {kind}": both_formats(
            folder, "rebalance", "--mandate", "pension", *holdings_flag(folder, kind)
        )
        | {"files": target_files(folder, "pension@orders")}
        for kind in HOLDINGS
    }


def backtest_files(folder):
    out = folder / "backtest"
    erse(folder, "backtest", "--mandate", "core", "-e", "erse", "-e", "qis", "--out", str(out))
    return csv_headers(out)


def alert_rules(folder):
    """The command refuses a rule that it does not know."""
    rules = ALERT_RULES.split()
    for rule in rules:
        erse(folder, "alerts", "--rule", rule)
    return unordered(rules)


def check_that_nothing_is_left_out(surface):
    """Compares the names that are listed by hand with the release's internal lists."""
    from erse_engine.config.limits import Limits, Rules
    from erse_engine.estimators import registry as estimator_registry
    from erse_engine.monitoring.rules import RULE_NAMES
    from erse_engine.studies import registry as study_registry

    assert set(erse_engine.__all__) <= set(surface["python"])
    assert set(LIMITS) == set(Limits.model_fields)
    assert {*LIMITS, *FALLBACK, "estimator"} == set(Rules.model_fields)
    assert set(ESTIMATORS) == set(estimator_registry.ESTIMATORS)
    assert set(surface["rules"]) == set(RULE_NAMES)
    assert set(STUDIES) == set(study_registry.STUDIES)
    assert len(surface["events"]) == 3
    with_format = {
        name.removeprefix("erse ") for name, flags in surface["commands"].items() if "--format" in flags
    }
    assert with_format <= {name.split()[0] for name in surface["output"]} | {"rebalance"}


@contextmanager
def own_prefect_server(folder):
    """On loopback, whatever server the user's Prefect profile names."""
    from prefect.settings import temporary_settings

    from erse_flows.server import flush_to_server, own_server

    quiet = {"PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false"}
    with own_server(folder, None) as server, temporary_settings(quiet | {"PREFECT_API_URL": server.url}):
        yield
        flush_to_server()


def record(folder):
    from erse_engine.config.settings import Settings

    shutil.unpack_archive(ARCHIVE, folder, filter="data")
    surface = quick_surface(folder, Settings) | slow_surface(folder)
    with own_prefect_server(folder / "prefect"):
        surface |= prefect_surface(folder)
    check_that_nothing_is_left_out(surface)
    RECORD.write_text(json_text(surface) + "\n")


if __name__ == "__main__":
    require_release("0.2.0", "a264372")
    if own := [name for name in os.environ if name.startswith("ERSE_")]:
        sys.exit(f"The record must not depend on your settings. Unset {', '.join(own)}, and run this again.")
    with tempfile.TemporaryDirectory() as scratch:
        record(Path(scratch))
