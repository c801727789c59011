"""Queries on MariaDB."""

import numpy as np
import pytest

from erse_engine.sources import size_limits
from erse_engine.sources.databases import database_kinds
from support.mariadb import mariadb_server
from support.queries import LONG, RETURNS, failure_of, insert, on_database, result_of, stored_returns
from support.servers import wait_for

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")]

SLOW = "SELECT count(*) FROM seq_1_to_1000000000000 WHERE md5(seq) = ''"
RUNNING = "SELECT id FROM information_schema.processlist WHERE info LIKE '%seq_1%' AND id <> connection_id()"


@pytest.fixture(scope="module")
def server():
    with mariadb_server() as server:
        # MyISAM has no rollback.
        server.execute("CREATE TABLE returns (month date, ticker text, ret double) ENGINE = MyISAM")
        server.execute(insert(LONG))
        server.execute("CREATE SEQUENCE ids NOCACHE")
        server.execute("CREATE FUNCTION wipe() RETURNS int BEGIN DELETE FROM returns; RETURN 1; END")
        yield server


@pytest.mark.parametrize("scheme", ["mysql+pymysql", "mariadb+pymysql", "mysql", "mariadb"])
def test_the_returns_are_read(project, server, scheme):
    on_database(project, server.url(scheme))
    project.run()
    np.testing.assert_array_equal(stored_returns(project), RETURNS)
    for query in ("-- one\n(SELECT 1 AS a);", "/* a/*.csv */ WITH x AS (SELECT 1 AS a) SELECT * FROM x"):
        assert result_of(server.url(scheme), query) == "a\n1\n"


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("SELECT wipe()", "READ ONLY"),
        ("SELECT nextval(ids)", "READ ONLY"),
        ("SELECT setval(ids, 99)", "READ ONLY"),
        ("SELECT * FROM returns INTO OUTFILE '{folder}/out'", "write a file"),
        ("SELECT 1 INTO /* all */ DUMPFILE /* to */ '{folder}/out'", "write a file"),
        ("/*! CREATE TABLE other AS */ SELECT 1", "one SELECT"),
        ("/* /* */ CREATE TABLE other AS /* */ SELECT 1", "one SELECT"),
        ("SELECT 1 INTO @one", "no rows"),
    ],
)
def test_a_query_that_would_write_says_why_and_changes_nothing(tmp_path, server, query, words):
    state = ("SHOW TABLES", "CHECKSUM TABLE returns", "SELECT * FROM ids")
    before = list(map(server.execute, state))
    assert words in failure_of(server.url(), query.format(folder=tmp_path))
    assert list(map(server.execute, state)) == before
    assert list(tmp_path.iterdir()) == []


def test_the_session_keeps_its_settings(server):
    settings = "SELECT @@session.tx_read_only AS read_only"
    assert result_of(server.url(), settings) == "read_only\n0\n"


@pytest.mark.parametrize("query", [SLOW, "SELECT sleep(600) FROM seq_1_to_2"])
@pytest.mark.parametrize("server_has_time_limit", [True, False], ids=["MariaDB", "as MySQL"])
def test_a_query_that_times_out_has_ended_on_the_server(monkeypatch, server, query, server_has_time_limit):
    if not server_has_time_limit:
        monkeypatch.setattr(database_kinds, "_with_time_limit", lambda _, running: running.sql)
    assert "no result within 0.5 s" in failure_of(server.url(), query, timeout=0.5)
    assert server.execute(RUNNING) == []


def test_the_query_of_a_killed_process_ends_at_its_time_out(project, server):
    on_database(project, server.url(), SLOW, "query_timeout = 3")
    with project.start("inspect", "u") as process:
        wait_for(lambda: server.execute(RUNNING))
        process.kill()
    assert wait_for(lambda: server.execute(RUNNING) == [])


def test_a_result_of_huge_cells_is_read_only_up_to_the_limit(monkeypatch, server):
    monkeypatch.setattr(size_limits, "MAX_FILE_BYTES", 4 * 2**20)
    assert "it gave over 4 MiB" in failure_of(server.url(), "SELECT repeat('x', 1000000) FROM seq_1_to_500")
    assert server.execute(RUNNING) == []
