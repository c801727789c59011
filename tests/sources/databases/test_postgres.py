"""Queries on PostgreSQL, with either driver, directly and through PgBouncer."""

import os
import signal
import subprocess
from urllib.parse import quote

import numpy as np
import pytest

from erse_engine.pipeline.run import Restatement
from erse_engine.sources import size_limits
from support.postgres import PASSWORD, pgbouncer, postgres_server
from support.queries import (
    LONG,
    QUERY,
    RETURNS,
    assert_no_secret,
    configure,
    failure_of,
    insert,
    on_database,
    result_of,
    stored_returns,
)
from support.servers import wait_for

pytestmark = pytest.mark.long

SCHEMES = ["postgresql", "postgresql+pg8000"]
either_driver = pytest.mark.parametrize("scheme", SCHEMES)

# All that a client can notice of the database and of its session.
STATE = """
SELECT pg_backend_pid(), current_user, (SELECT array_agg(name || setting ORDER BY name) FROM pg_settings),
    (SELECT count(*) FROM pg_prepared_statements), (SELECT count(*) FROM pg_cursors),
    (SELECT array_agg(objid ORDER BY objid) FROM pg_locks WHERE locktype = 'advisory'),
    (SELECT count(*) FROM pg_class), (SELECT count(*) FROM pg_largeobject_metadata),
    (SELECT count(*) FROM pg_listening_channels()), (SELECT sum(ret) FROM returns),
    (SELECT (last_value, is_called) FROM ids)
"""
SLEEPERS = "SELECT pid FROM pg_stat_activity WHERE wait_event = 'PgSleep'"


@pytest.fixture(scope="module")
def postgres():
    with postgres_server() as server:
        server.execute(
            "CREATE TABLE returns (month date, ticker text, ret numeric); CREATE SEQUENCE ids;"
            "CREATE FUNCTION purge() RETURNS int LANGUAGE sql AS 'DELETE FROM returns RETURNING 1'"
        )
        yield server


@pytest.fixture
def server(postgres):
    postgres.execute(f"TRUNCATE returns; {insert(LONG[:-6])}")
    return postgres


@pytest.fixture
def pool(server):
    with pgbouncer(server) as pool:
        yield pool


def test_a_query_has_vintages_and_revisions_as_a_file_has(project, server):
    on_database(project, server.url())
    project.run()
    server.execute("UPDATE returns SET ret = ret WHERE ticker = 'A1'")
    project.run()
    assert project.value("SELECT count(*) FROM vintages") == 1
    server.execute(insert(LONG[-6:]))
    server.execute("UPDATE returns SET ret = 0.2 WHERE ticker = 'A2' AND month = '2002-01-31'")
    project.run()
    assert project.rows("SELECT asset, new_ret FROM revisions") == [("A2", 0.2)]
    np.testing.assert_array_equal(stored_returns(project).drop(columns="A2"), RETURNS.drop(columns="A2"))
    project.run("u", restatement=Restatement(), pages=True)
    assert_no_secret(project, *project.command("verify"), *project.command("inspect", "u"))
    configure(project, "")
    assert "must give its database and query" in project.run(fails=True).failures[0]


@pytest.mark.usefixtures("prefect_api")
def test_through_prefect_the_password_may_come_from_a_variable_and_is_never_shown(project, server):
    on_database(project, server.url().replace(quote(PASSWORD, safe=""), "${PRICES_PASSWORD}"))
    assert "PRICES_PASSWORD" in project.command("run", code=1)[1]
    refused = project.command("run", code=1, PRICES_PASSWORD="a@wrong?pass-word")
    assert "authentication failed" in refused[1]
    on_database(project, server.url())
    assert_no_secret(project, *refused, *project.command("run"))
    assert len(stored_returns(project)) == 29


@either_driver
def test_a_query_that_fails_or_would_write_says_why_and_changes_nothing(pool, scheme):
    before = pool.execute(STATE)
    for query, words in {
        "DELETE FROM returns": "one SELECT",
        "SELECT 1; COMMIT; DELETE FROM returns": "one SELECT",
        "SELECT $$'$$; COMMIT; BEGIN READ WRITE; DELETE FROM returns; COMMIT --'": "one SELECT",
        "/* a */ PREPARE mine AS /* b */ SELECT 1": "one SELECT",
        "WITH gone AS (DELETE FROM returns RETURNING *) SELECT * FROM gone": "read-only|data-modifying",
        "SELECT * INTO other FROM returns": "INTO",
        "SELECT * FROM returns FOR UPDATE": "read-only",
        "SELECT nextval('ids')": "read-only",
        "SELECT setval('ids', 99)": "read-only",
        "SELECT purge()": "read-only",
        "SELECT set_config('transaction_read_only', 'off', true), nextval('ids')": "read-write mode",
        "SELECT pg_advisory_lock(i), 1 / (3 - i) FROM generate_series(1, 3) i": "division by zero",
        "SELECT * FROM retruns": '"retruns" does not exist',
        "SELECT * FROM returns WHERE false": "no rows",
    }.items():
        failure = failure_of(pool.url(scheme), query)
        assert any(word in failure for word in words.split("|")), failure
        assert pool.execute(STATE) == before, query


@either_driver
def test_the_next_client_of_a_pool_finds_its_session_as_it_was(pool, scheme):
    pool.execute("SET work_mem = '7MB'; PREPARE theirs AS SELECT 1; SELECT pg_advisory_lock(7)")
    before = pool.execute(STATE)
    for query in (
        QUERY,
        "SELECT * FROM generate_series(1, 20000)",
        "SELECT set_config('search_path', 'x', false), set_config('role', 'pg_monitor', false)",
        "SELECT pg_advisory_lock(1), pg_advisory_lock_shared(-5000000000) FROM returns",
        "SELECT pg_try_advisory_lock(-1, i), pg_advisory_xact_lock(2) FROM generate_series(1, 20) i",
    ):
        result_of(pool.url(scheme), query)
        assert pool.execute(STATE) == before, query
    assert pool.execute("INSERT INTO returns (ticker) VALUES ('B') RETURNING ticker") == [("B",)]


@either_driver
@pytest.mark.parametrize("seconds_a_row", [600, 0.01])
def test_a_query_that_times_out_has_ended_on_the_server(server, pool, scheme, seconds_a_row):
    before = pool.execute(STATE)
    slow = f"SELECT pg_advisory_lock(1), pg_sleep({seconds_a_row}) FROM generate_series(1, 60000)"
    assert "no result within 0.5 s" in failure_of(pool.url(scheme), slow, timeout=0.5)
    assert server.execute(SLEEPERS) == []
    assert pool.execute(STATE) == before


def test_ctrl_c_ends_the_query_on_the_server(project, server):
    on_database(project, server.url(), "SELECT pg_sleep(600)")
    process = project.start("inspect", "u")
    wait_for(lambda: server.execute(SLEEPERS))
    process.send_signal(signal.SIGINT)
    process.communicate()
    assert server.execute(SLEEPERS) == []


@either_driver
def test_a_result_of_huge_cells_is_read_only_up_to_the_limit(monkeypatch, pool, scheme):
    monkeypatch.setattr(size_limits, "MAX_FILE_BYTES", 4 * 2**20)
    before = pool.execute(STATE)
    fails_at_row_200 = "SELECT repeat('x', 1000000), 1 / (200 - i) FROM generate_series(1, 200) i"
    assert "it gave over 4 MiB" in failure_of(pool.url(scheme), fails_at_row_200)
    assert pool.execute(STATE) == before


@either_driver
def test_libpqs_parameters_work(server, scheme):
    on_socket = f"{server.url(scheme, host='')}?host={server.folder}"
    assert result_of(on_socket, "SELECT inet_server_addr() IS NULL AS socket") == "socket\nTrue\n"
    with_options = f"{server.url(scheme)}?options=-csearch_path%3Dfunds"
    assert result_of(with_options, "SELECT current_setting('search_path') AS path") == "path\nfunds\n"


def test_the_urls_that_pg8000_takes_need_not_name_it(server):
    for url in (
        server.url("postgres") + "?sslmode=disable&connect_timeout=10",
        server.url(host=""),
        server.url("postgresql+psycopg2"),
        server.url(host="") + f"?unix_sock={server.folder}/.s.PGSQL.{server.port}",
        server.url() + "?application_name=risk@firm",
        server.url(database="") + "?database=postgres",
    ):
        assert result_of(url, "SELECT count(*) FROM returns") == "count\n174\n"


def test_of_several_hosts_the_first_that_answers_is_used(server):
    nobody = f"{server.folder}/nobody:{server.port}"
    url = f"{server.url(host='').replace(f':{server.port}/', '/')}?host={nobody}&host=127.0.0.1:{server.port}"
    assert result_of(url, "SELECT inet_server_port() AS port") == f"port\n{server.port}\n"


def test_settings_for_other_programs_count_only_if_the_url_names_psycopg(monkeypatch, server, tmp_path):
    encrypted = "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()"
    (tmp_path / ".postgresql").mkdir()
    unrelated = (
        "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=other -keyout key -out .postgresql/root.crt"
    )
    subprocess.run(unrelated.split(), cwd=tmp_path, check=True, capture_output=True)
    for name, value in {"HOME": str(tmp_path), "PGSSLMODE": "verify-full", "PGSERVICE": "other"}.items():
        monkeypatch.setenv(name, value)
        for url in (server.url(), f"{server.url()}?sslmode=require"):
            assert result_of(url, encrypted) == "ssl\nTrue\n"
    monkeypatch.delenv("PGSERVICE")
    assert "certificate" in failure_of(server.url("postgresql+psycopg"), encrypted)


@either_driver
def test_a_url_that_asks_for_tls_gets_no_less(monkeypatch, server, pool, scheme):
    encrypted = "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()"
    by_name, by_number = server.url(scheme, host="localhost"), server.url(scheme)
    certificate = server.folder / "server.crt"
    assert result_of(f"{by_name}?sslmode=disable", encrypted) == "ssl\nFalse\n"
    assert "SSL" in failure_of(f"{pool.url(scheme)}?sslmode=require", encrypted)
    assert "certificate" in failure_of(f"{by_name}?sslmode=verify-full", encrypted)
    assert "certificate" in failure_of(
        f"{by_number}?sslmode=verify-full&sslrootcert={certificate}", encrypted
    )
    for tls in ("require", f"verify-full&sslrootcert={certificate}"):
        assert result_of(f"{by_name}?sslmode={tls}", encrypted) == "ssl\nTrue\n"
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    for tls in ("verify-full", "verify-ca&sslrootcert=system", "require&sslrootcert=system"):
        assert result_of(f"{by_name}?sslmode={tls}", encrypted) == "ssl\nTrue\n"


@either_driver
def test_a_shells_variables_do_not_change_the_session(monkeypatch, pool, scheme):
    query = "SELECT timestamptz '2002-01-31 23:00+00'::text"
    expected = result_of(pool.url(scheme), query)
    for name, value in {"PGTZ": "Asia/Tokyo", "PGDATESTYLE": "German", "PGOPTIONS": "-c jit=off"}.items():
        monkeypatch.setenv(name, value)
    assert result_of(pool.url(scheme), query) == expected
    assert os.environ["PGTZ"] == "Asia/Tokyo"


@pytest.mark.parametrize("setting", ["timezone=Europe/Berlin", "timezone=UTC%2B3", "datestyle=German"])
def test_both_drivers_give_the_same_bytes(server, setting):
    query = """
    SELECT *, ret::real, ret::float8, month::timestamp, month + timetz '23:00:00.5+00', 1e-9, 1e20::float8,
        'NaN'::numeric, 1.5::money, ret > 0, NULL, 'Nestlé, "A"', 'a'::char(3), date 'infinity', timetz '1:00+02',
        interval '1 month', daterange(month, NULL), ARRAY[month], '{"a": 1.0}'::jsonb, 'a'::bytea, (1, 'a'),
        md5(ticker)::uuid
    FROM returns"""
    psycopg, pg8000 = (result_of(f"{server.url(scheme)}?options=-c{setting}", query) for scheme in SCHEMES)
    assert psycopg == pg8000


@pytest.mark.parametrize("encoding", ["LATIN1", "SQL_ASCII"])
def test_text_is_read_in_the_databases_encoding(server, encoding):
    server.execute(f"CREATE DATABASE {encoding} ENCODING '{encoding}' TEMPLATE template0")
    assert result_of(server.url(database=encoding.lower()), "SELECT 'Nestlé' AS name") == "name\nNestlé\n"
