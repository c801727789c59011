"""A universe whose returns are a query on the user's database."""

import os
import sqlite3
from contextlib import closing
from urllib.parse import quote

import duckdb
import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sa

from erse_engine.errors import SettingsError
from erse_engine.pipeline.run import Restatement
from support.postgres import PASSWORD, postgres_server, programs
from support.synthetic import frame

RETURNS = frame(30)
LONG = RETURNS.rename_axis(columns="ticker").stack().rename("ret").reset_index()
QUERY = "SELECT month, ticker, ret FROM returns WHERE ticker LIKE 'A%' AND ticker <> ':ab' -- all of them"


def configure(project, lines):
    (project.folder / "erse.toml").write_text(
        f'window = 24\nestimators = ["erse"]\n[alerts]\nstale_months = 1000\n[universes.u]\n{lines}\n'
    )


def on_database(project, url, query=QUERY, more=""):
    configure(project, f'database = "{url}"\nquery = """{query}"""\n{more}')


def stored_returns(project):
    return project.query("FROM returns").pivot(index="month", columns="asset", values="ret")


@pytest.fixture(scope="module")
def port():
    if not programs():
        message = "needs PostgreSQL's server programs"
        pytest.fail(message) if os.environ.get("CI") else pytest.skip(message)
    with postgres_server() as port:
        yield port


@pytest.fixture
def server(port):
    url = f"postgresql://erse:{quote(PASSWORD, safe='')}@127.0.0.1:{port}/postgres"
    engine = sa.create_engine(sa.make_url(url).set(drivername="postgresql+pg8000"), poolclass=sa.NullPool)
    LONG[:-6].to_sql(
        "returns", engine, if_exists="replace", index=False, dtype={"month": sa.Date, "ret": sa.Numeric}
    )
    engine.address = url
    return engine


def assert_no_secret(project, *texts):
    written = b"".join(path.read_bytes() for path in project.home.rglob("*") if path.is_file())
    everything = written + "".join([*texts, str(project.rows("FROM runs"))]).encode()
    assert b"pass-word" not in everything


def test_the_usual_forms_of_a_url_work_and_one_that_asks_for_tls_gets_no_less(project, server):
    on_database(project, server.address + "?sslmode=require")
    assert "SSL" in project.run(fails=True).failures[0]
    on_database(
        project, server.address.replace("postgresql", "postgres") + "?sslmode=disable&connect_timeout=10"
    )
    project.run()
    assert len(stored_returns(project)) == 29


@pytest.mark.long
def test_a_query_has_vintages_and_revisions_as_a_file_has(project, server):
    on_database(project, server.address)
    project.run()
    with server.begin() as connection:
        connection.exec_driver_sql("UPDATE returns SET ret = ret WHERE ticker = 'A1'")
    project.run()
    assert project.value("SELECT count(*) FROM vintages") == 1
    LONG[-6:].to_sql("returns", server, if_exists="append", index=False)
    with server.begin() as connection:
        connection.exec_driver_sql(
            "UPDATE returns SET ret = 0.2 WHERE ticker = 'A2' AND month = '2002-01-31'"
        )
    project.run()
    assert project.rows("SELECT asset, new_ret FROM revisions") == [("A2", 0.2)]
    np.testing.assert_array_equal(stored_returns(project).drop(columns="A2"), RETURNS.drop(columns="A2"))
    project.run("u", restatement=Restatement(), pages=True)
    assert_no_secret(project, *project.command("verify"), *project.command("inspect", "u"))
    configure(project, "")
    assert "must give its database and query" in project.run(fails=True).failures[0]


@pytest.mark.long
def test_through_prefect_the_password_may_come_from_a_variable_and_is_never_shown(project, server):
    on_database(project, server.address.replace(quote(PASSWORD, safe=""), "${PRICES_PASSWORD}"))
    assert "PRICES_PASSWORD" in project.command("run", code=1)[1]
    refused = project.command("run", code=1, PRICES_PASSWORD="a-wrong-pass-word")
    assert "authentication failed" in refused[1]
    on_database(project, server.address)
    assert_no_secret(project, *refused, *project.command("run"))
    assert len(stored_returns(project)) == 29


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("DELETE FROM returns", "one SELECT"),
        ("SELECT 1; COMMIT; DELETE FROM returns", "one SELECT"),
        ("SELECT $$'$$; COMMIT; BEGIN READ WRITE; DELETE FROM returns; COMMIT --'", "one SELECT"),
        ("WITH gone AS (DELETE FROM returns RETURNING *) SELECT * FROM gone", "read-only"),
        ("SELECT pg_sleep(20)", "no result within 2 s"),
        ("SELECT * FROM retruns", '"retruns" does not exist'),
        ("SELECT * FROM returns WHERE false", "no rows"),
    ],
)
def test_a_query_that_fails_or_would_write_says_why_and_changes_nothing(project, server, query, words):
    on_database(project, server.address, query, "query_timeout = 2" if "sleep" in query else "")
    (failure,) = project.run(fails=True).failures
    assert words in failure
    assert len(pd.read_sql("SELECT * FROM returns", server)) == len(LONG) - 6
    assert_no_secret(project, failure)


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("postgresql://erse:my@pass-word@127.0.0.1:1/x", "%40"),
        ("erse:pass-word@127.0.0.1", "must be a URL"),
        ("nosuch://erse:pass-word@127.0.0.1:1/x", "driver is missing"),
        ("sqlite:///absent.db", "unable to open"),
    ],
)
def test_an_unusable_address_is_explained_without_its_password(project, url, words):
    on_database(project, url)
    (failure,) = project.run(fails=True).failures
    assert words in failure
    assert not (project.folder / "absent.db").exists()
    assert_no_secret(project, failure)


@pytest.mark.parametrize("kind", ["sqlite", "duckdb"])
def test_a_database_in_a_file_is_found_beside_the_settings(project, kind):
    with closing(
        (sqlite3 if kind == "sqlite" else duckdb).connect(project.folder / "my prices.db")
    ) as client:
        client.execute("CREATE TABLE returns (month DATE, ticker TEXT, ret DOUBLE)")
        client.executemany(
            "INSERT INTO returns VALUES (?, ?, ?)", LONG.astype({"month": str}).to_numpy().tolist()
        )
        client.commit()
    on_database(project, f"{kind}:///my prices.db")
    project.run()
    np.testing.assert_array_equal(stored_returns(project), RETURNS)


def test_a_url_is_no_path(project):
    configure(project, 'returns = "postgresql://erse:pass-word@127.0.0.1/x"')
    with pytest.raises(SettingsError, match="give database and query") as refusal:
        project.run()
    assert "pass-word" not in str(refusal.value)
