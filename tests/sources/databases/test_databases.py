"""A universe whose returns are a query: URLs, passwords, limits, and the databases that need no server."""

import signal
import sqlite3
from contextlib import closing
from itertools import product
from pathlib import Path

import duckdb
import numpy as np
import psutil
import pytest
from pydantic import SecretStr

from erse_engine.errors import SettingsError
from erse_engine.sources import size_limits
from erse_engine.sources.databases.database_query import Query
from erse_engine.sources.databases.database_url import parse_url
from support.queries import (
    LONG,
    QUERY,
    RETURNS,
    assert_no_secret,
    configure,
    failure_of,
    on_database,
    result_of,
    stored_returns,
)
from support.servers import wait_for

ENDLESS = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) "
SQLITE_URLS = [
    "sqlite:///{name}",
    "sqlite:///{name}?uri=true",
    "sqlite:///{name}?uri=false",
    "sqlite:///{name}?mode=rwc&timeout=10",
    "sqlite:///file:{name}?uri=true",
    "sqlite:///file:{name}?mode=rw&uri=true",
    "sqlite:///file:{name}?mode=ro&mode=rwc&uri=1",
    "sqlite:///file:{name}#part?uri=true",
    "sqlite:///file:{name}?a=%23&uri=true",
    "sqlite+pysqlite:///file://localhost{folder}/{name}?uri=true&cache=shared",
]


def create(kind, name="prices.db"):
    with closing((sqlite3 if kind == "sqlite" else duckdb).connect(name)) as client:
        client.execute("BEGIN")
        client.execute("CREATE TABLE returns (month DATE, ticker TEXT, ret DOUBLE)")
        client.executemany(
            "INSERT INTO returns VALUES (?, ?, ?)", LONG.astype({"month": str}).to_numpy().tolist()
        )
        client.commit()
    return f"{kind}:///{name}"


def files_here():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.parametrize("kind", ["sqlite", "duckdb"])
def test_a_database_in_a_file_is_found_beside_the_settings(project, kind):
    on_database(project, create(kind, "my prices@12:00.db"))
    project.run()
    np.testing.assert_array_equal(stored_returns(project), RETURNS)


@pytest.mark.parametrize("form", SQLITE_URLS)
def test_every_form_of_a_sqlite_url_reads_and_none_writes(tmp_path, form):
    create("sqlite")
    before = files_here()
    url, mistyped = (form.format(name=name, folder=tmp_path) for name in ("prices.db", "pirces.db"))
    assert result_of(url, "SELECT count(*) AS n FROM returns") == "n\n180\n"
    assert "readonly" in failure_of(url, "WITH x AS (SELECT 1) DELETE FROM returns RETURNING *")
    assert "unable to open" in failure_of(mistyped, QUERY)
    assert files_here() == before


@pytest.mark.parametrize("parameters", ["", "?access_mode=read_write", "?ACCESS_MODE=automatic"])
@pytest.mark.parametrize(
    ("name", "query"),
    [
        ("pirces.db", QUERY),
        ("prices.db", "WITH x AS (SELECT 1) DELETE FROM returns RETURNING *"),
        ("prices.db", "/* save */ COPY (/* all */ SELECT * FROM returns) TO 'prices.db'"),
    ],
)
def test_a_duckdb_file_is_neither_changed_nor_created(name, query, parameters):
    create("duckdb")
    before = files_here()
    failure_of(f"duckdb:///{name}{parameters}", query)
    assert files_here() == before


@pytest.mark.parametrize(
    "comments", ["-- a\n", "/* a */ /* b */", "/* was: /* a */ SELECT 2 */", "/*! a\n * b **/ -- c\n"]
)
def test_comments_may_precede_the_select(comments):
    assert result_of(create("duckdb"), f"{comments} (SELECT 1 AS a);\n") == "a\n1\n"


def test_a_duckdb_url_may_have_settings():
    url = f"{create('duckdb')}?access_mode=read_only&threads=1&lock_configuration=true"
    assert result_of(url, "SELECT current_setting('threads') AS threads") == "threads\n1\n"


@pytest.mark.parametrize(("kind", "fault"), [("sqlite", "json('{')"), ("duckdb", "error('malformed')")])
def test_a_query_that_fails_after_many_rows_gives_no_result(kind, fault):
    query = f"{ENDLESS} SELECT CASE WHEN i < 5000 THEN i ELSE {fault} END FROM n LIMIT 6000"
    # With several threads, DuckDB may report only that the failing one interrupted the others.
    url = create(kind) + ("?threads=1" if kind == "duckdb" else "")
    assert "malformed" in failure_of(url, query)


def test_a_sqlite_query_that_times_out_gives_up_its_lock():
    slow = f"{ENDLESS} SELECT count(*) FROM returns, n"
    assert "no result within 0.2 s" in failure_of(create("sqlite"), slow, timeout=0.2)
    with closing(sqlite3.connect("prices.db", timeout=0)) as client, client:
        assert client.execute("DELETE FROM returns").rowcount == len(LONG)


@pytest.mark.long
@pytest.mark.usefixtures("prefect_api")
@pytest.mark.parametrize("command", ["inspect u", "run"])
def test_a_duckdb_query_that_times_out_ends_the_command_with_exit_code_1(project, command):
    on_database(project, create("duckdb"), f"{ENDLESS} SELECT count(*) FROM n", "query_timeout = 1")
    assert "no result within 1 s" in project.command(*command.split(), code=1)[1]


@pytest.mark.long
def test_ctrl_c_during_a_duckdb_query_does_not_abort_the_process(project):
    on_database(project, create("duckdb"), f"{ENDLESS} SELECT count(*) FROM n")
    process = project.start("inspect", "u")
    wait_for(lambda: "prices.db" in str(psutil.Process(process.pid).open_files()))
    process.send_signal(signal.SIGINT)
    _, err = process.communicate()
    assert process.returncode == 130, err


@pytest.mark.parametrize("kind", ["sqlite", "duckdb"])
@pytest.mark.parametrize(
    ("limit", "value", "words"),
    [
        ("MAX_ROWS", 1000, "1,000 rows"),
        ("MAX_CELLS", 1000, "1,000 cells"),
        ("MAX_FILE_BYTES", 2**20, "1 MiB"),
    ],
)
def test_a_result_is_read_only_up_to_the_size_limits(monkeypatch, kind, limit, value, words):
    monkeypatch.setattr(size_limits, limit, value)
    rows = f"{ENDLESS} SELECT i, '{'é' * 300}' FROM n LIMIT 2000"
    assert f"it gave over {words}" in failure_of(create(kind), rows)


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("postgresql://erse:my@pass-word@127.0.0.1:1/x", "%40"),
        ("postgresql://erse:my@127.0.0.1:1/pass-word?99@127.0.0.1:1/x", "%40"),
        ("postgresql://erse:my@127.0.0.1:1/pass-word?pass-word=1@127.0.0.1:1/x", "%40"),
        ("postgresql://erse@127.0.0.1:1/x?password=my@127.0.0.1:1/pass-word", "%40"),
        ("postgresql:///erse:pass-word@127.0.0.1:1/x?host=127.0.0.1&port=1", "must be a URL"),
        ("erse:pass-word@127.0.0.1", "must be a URL"),
        ("nosuch://erse:pass-word@127.0.0.1:1/x", "driver is missing"),
        ("postgresql+psycopg2cffi://erse:pass-word@127.0.0.1:1/x", "begin the URL with postgresql://"),
        ("mysql+mysqldb://erse:pass-word@127.0.0.1:1/x", "pymysql, and begin the URL with mysql+pymysql://"),
        ("postgresql://erse:pass-word@127.0.0.1:1,127.0.0.1:1/x", "?host=first:5432&host=second:5432"),
    ],
)
def test_an_unusable_address_is_explained_without_its_password(project, url, words):
    on_database(project, url)
    (failure,) = project.run(fails=True).failures
    assert words in failure
    assert_no_secret(project, failure)


@pytest.mark.parametrize(
    "form", ["mysql://erse:{}@db:1/x", "mysql://me@firm:{}@db", "mysql://erse@db:1/x?password={}"]
)
def test_no_part_of_a_password_is_shown_whatever_signs_it_has(form):
    for signs in product("@?/#:=&", repeat=3):
        url = form.format("QQ{}QQ{}QQ{}QQ".format(*signs))
        try:
            shown = Query(SecretStr(url), QUERY, 1).place
        except SettingsError as refusal:
            shown = str(refusal)
        assert "QQ" not in shown, url


@pytest.mark.parametrize(
    ("url", "password"),
    [
        ("postgresql://erse:a?b=/c#d:e@db/x", "a?b=/c#d:e"),
        ("postgresql://me@firm:a%40b@db/x", "a@b"),
        ("postgresql://erse:${SECRET}@db/x", "a@b?c/d"),
    ],
)
def test_signs_that_cannot_be_misread_need_no_escape(monkeypatch, url, password):
    monkeypatch.setenv("SECRET", "a@b?c/d")
    database = parse_url(url)
    assert (database.url.password, database.place) == (password, "postgresql://db/x")


@pytest.mark.parametrize("password", ["two  spaces", "short", "long" * 100])
def test_a_secret_that_the_database_quotes_is_hidden(password):
    failure = failure_of(f"{create('sqlite')}?password={password}", f"SELECT * FROM [{password}]")
    assert failure.endswith("no such table: ***.")


def test_a_url_is_no_path(project):
    configure(project, 'returns = "postgresql://erse:pass-word@127.0.0.1/x"')
    with pytest.raises(SettingsError, match="give database and query") as refusal:
        project.run()
    assert "pass-word" not in str(refusal.value)
