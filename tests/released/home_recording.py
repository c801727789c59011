"""What the scripts make_home_*.py share: running `erse`, querying a home, and packing it.

This must work under every recorded release, so it uses only the command and the SQL views.
"""

import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import duckdb

ERSE = Path(sys.executable).with_name("erse")


class Webhook(BaseHTTPRequestHandler):
    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        if self.server.status is None:
            self.server.closing.wait()
            return
        self.send_response(self.server.status)
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def webhook():
    """A target for alerts. It answers with its `status`, or never if that is None."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Webhook) as server:
        server.status, server.closing = 200, threading.Event()
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.closing.set()
            server.shutdown()


def erse(folder, server, *arguments, code=0):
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
        ended = subprocess.run([ERSE, *arguments], cwd=folder, env=environment)
    assert ended.returncode == code, ended


def query(folder, sql):
    with duckdb.connect(folder / "erse-data" / "erse.duckdb", read_only=True) as connection:
        return connection.execute(sql).fetchall()


def open_alerts(folder):
    sql = "SELECT universe, rule, opened_as_of, current_severity FROM alerts WHERE resolved_as_of IS NULL"
    return set(query(folder, sql))


def check_every_view_has_rows(folder, n_views):
    views = query(folder, "SELECT view_name FROM duckdb_views() WHERE schema_name = 'main' AND NOT internal")
    assert len(views) == n_views, len(views)
    empty = [view for (view,) in views if not query(folder, f"FROM {view} LIMIT 1")]
    assert not empty, empty


def require_release(release, commit):
    version = subprocess.run([ERSE, "--version"], capture_output=True, text=True, check=True).stdout.strip()
    if version != release:
        sys.exit(
            f"This is erse {version}, not {release}. Use the Python of an installation of commit {commit}."
        )


def anonymous(member):
    mode = 0o755 if member.isdir() else 0o644
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, mode=mode, deep=False)


def pack(folder, names, path):
    # The largest dictionary lets the second copy of the database cost next to nothing.
    with tarfile.open(path, "w:xz", preset=9) as archive:
        for name in names:
            archive.add(folder / name, name, filter=anonymous)


def record_home(folder, names, archive, make_history, checks):
    """Make a history in `folder`, and pack its `names`. `archive` is written only if the `checks` pass.

    `make_history` is given the webhook, and `checks` the unpacked copy and the webhook.
    """
    if folder.exists():
        sys.exit(f"{folder} is in the way. Remove it, and run this again.")
    folder.mkdir()
    with webhook() as server, tempfile.TemporaryDirectory() as scratch:
        make_history(server)
        packed, unpacked = Path(scratch, archive.name), Path(scratch, "unpacked")
        pack(folder, names, packed)
        # The checks must show that the archive works where its recorded paths lead nowhere.
        shutil.rmtree(folder)
        shutil.unpack_archive(packed, unpacked, filter="data")
        checks(unpacked, server)
        shutil.copyfile(packed, archive)
