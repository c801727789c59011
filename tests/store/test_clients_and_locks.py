import os
import shutil
import subprocess
import sys
import threading
from contextlib import contextmanager

import duckdb
import pytest
from alembic.script import ScriptDirectory

from erse_engine import ErseError
from erse_engine.store.files import database
from support.project import assert_same_results
from support.servers import http_server, wait_for
from support.synthetic import frame, library_zip

CLIENT = """
import sys, duckdb
client = duckdb.connect(sys.argv[1], read_only=sys.argv[2] == "True")
for line in sys.stdin:
    print(client.execute(line).fetchall(), flush=True)
"""


@contextmanager
def open_client(file, read_only):
    """A stock client in another process. Gives a function that sends it a statement."""
    command = [sys.executable, "-c", CLIENT, file, str(read_only)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:

        def ask(statement):
            print(statement, file=process.stdin, flush=True)
            return process.stdout.readline().strip()

        yield ask


@pytest.fixture
def stored(project):
    project.configure(top='estimators = ["erse"]')
    project.release(frame(40))
    project.run(through="2002-06")
    return project


@pytest.mark.parametrize("read_only", [True, False])
def test_a_client_left_open_neither_blocks_nor_corrupts_a_run(stored, erse, read_only):
    count = "SELECT count(*) FROM estimates"
    with open_client(stored.database, read_only) as ask:
        assert ask(count) == "[(7,)]"
        assert erse("sql", count, "--format", "csv").out.split()[-1] == "7"
        if not read_only:
            ask("DELETE FROM internal.weights")
        stored.run()
        assert ask(count) == "[(7,)]"
        assert stored.value(count) == 17
        if not read_only:
            ask("DELETE FROM internal.estimates")
        assert stored.value(count) == 17
    assert stored.rows(f"SELECT ({count}), count(*) FROM weights") == [(17, 17 * 6)]


def test_the_log_of_a_killed_client_is_not_replayed(stored):
    code = "import duckdb, os, sys; c = duckdb.connect(sys.argv[1]);"
    code += "c.execute('DELETE FROM internal.weights'); os._exit(0)"
    subprocess.run([sys.executable, "-c", code, stored.database], check=True)
    assert (stored.home / "erse.duckdb.wal").exists()
    stored.run()
    assert stored.value("SELECT count(*) FROM weights") == 17 * 6


@pytest.mark.long
@pytest.mark.usefixtures("prefect_api")
def test_during_a_run_queries_work_and_a_second_run_waits_or_names_the_first(stored, erse):
    go_on = threading.Event()
    with http_server(lambda _: go_on.wait(120) and (200, {}, library_zip(frame(40)))) as library:
        first = stored.start("run", "--source", f"http://{library.address}", ERSE_FETCH_TIMEOUT="120")
        wait_for(lambda: library.requests)
        assert stored.value("SELECT count(*) FROM estimates") == 7
        assert "2002-06" in erse("status").out

        assert f"locked by process {first.pid}" in stored.command("run", code=1, ERSE_LOCK_TIMEOUT="0")[1]
        patient = stored.start("run")
        assert f"locked by process {first.pid}" in patient.stderr.readline()
        go_on.set()
        assert "10 new months" in first.communicate()[1]
        assert "no new month" in patient.communicate()[1]
    assert (first.returncode, patient.returncode) == (0, 0)


@pytest.mark.parametrize("file", ["erse.duckdb", "private/erse.duckdb"])
def test_a_database_from_a_newer_release_is_refused_untouched(stored, file):
    with duckdb.connect(stored.home / file) as client:
        client.execute("UPDATE alembic_version SET version_num = '9999'")
    before = {path: path.read_bytes() for path in stored.home.rglob("*.duckdb*")}
    with pytest.raises(ErseError, match="format 9999, from a newer release"):
        stored.run()
    assert {path: path.read_bytes() for path in stored.home.rglob("*.duckdb*")} == before


def test_a_foreign_or_damaged_database_is_left_alone(project):
    project.release(frame(30))
    project.home.mkdir()
    duckdb.connect(project.database).execute("CREATE TABLE mine AS SELECT 1").close()
    with pytest.raises(ErseError, match="not a database of erse-engine"):
        project.run()
    assert project.value("FROM mine") == 1
    project.database.write_text("not DuckDB")
    with pytest.raises(ErseError, match=r"Cannot read .*erse\.duckdb: it is damaged"):
        project.run()
    assert project.database.read_text() == "not DuckDB"


def test_the_published_file_alone_is_a_backup(stored, tmp_path):
    backup = shutil.copyfile(stored.database, tmp_path / "backup")
    stored.run()
    expected = stored.results()
    shutil.rmtree(stored.home)
    stored.home.mkdir()
    shutil.copyfile(backup, stored.database)
    assert stored.run().results["u"].new_months == 10
    assert_same_results(stored.results(), expected)


def test_a_published_file_with_later_runs_is_not_overwritten(stored, tmp_path):
    old = shutil.copyfile(stored.home / "private" / "erse.duckdb", tmp_path / "old")
    stored.run()
    shutil.copyfile(old, stored.home / "private" / "erse.duckdb")
    with pytest.raises(ErseError, match="has runs that"):
        stored.run()


def test_the_list_of_formats_is_that_of_the_migrations():
    revisions = [script.revision for script in ScriptDirectory(database.MIGRATIONS).walk_revisions()]
    assert tuple(reversed(revisions)) == database.FORMATS


def test_a_later_release_migrates_by_itself_and_a_failed_migration_changes_nothing(
    stored, tmp_path, monkeypatch
):
    expected = stored.results()
    later = shutil.copytree(database.MIGRATIONS, tmp_path / "later")
    script = f"from alembic import op\nrevision, down_revision = 'next', '{database.FORMATS[-1]}'\ndef upgrade():\n"
    script += "    op.execute('CREATE TABLE internal.added (x INTEGER)')\n"
    monkeypatch.setattr(database, "MIGRATIONS", later)
    monkeypatch.setattr(database, "FORMATS", (*database.FORMATS, "next"))

    (later / "versions" / "next.py").write_text(script + "    op.execute('SELECT error(1)')\n")
    with pytest.raises(ErseError):
        stored.run(through="2002-06")
    (later / "versions" / "next.py").write_text(script)
    stored.run(through="2002-06")
    assert stored.value("SELECT count(*) FROM internal.added") == 0
    assert_same_results(stored.results(), expected)


def test_who_may_read_the_published_files_stays_as_it_was_set(project):
    project.configure('[mandates.core]\nuniverse = "u"', top='estimators = ["erse"]')
    project.release(frame(26))
    project.run(through="2002-01", pages=True)
    files = [project.database, project.home / "targets" / "core.csv", project.home / "reports" / "u.html"]
    group = 4242 if os.geteuid() == 0 else os.getgroups()[-1]
    for file in files:
        file.chmod(0o640)
        os.chown(file, -1, group)
    before = [file.read_bytes() for file in files]
    project.run(pages=True)
    for file, old in zip(files, before, strict=True):
        assert (file.read_bytes() != old, file.stat().st_mode & 0o777, file.stat().st_gid) == (
            True,
            0o640,
            group,
        )
