"""A PostgreSQL server and a PgBouncer of the tests' own, on loopback."""

import os
import shutil
import socket
import subprocess
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import quote

import psycopg
import pytest

from support.servers import free_port, wait_for

PASSWORD = "s3cr@t/pass-word"
# Neither server runs as root.
_USER = "postgres" if os.geteuid() == 0 else None


@dataclass(frozen=True)
class Server:
    """The user is `erse`, with `PASSWORD`. PostgreSQL's `folder` has its socket and its `server.crt`."""

    port: int
    folder: Path

    def url(self, scheme="postgresql", database="postgres", host="127.0.0.1"):
        return f"{scheme}://erse:{quote(PASSWORD, safe='')}@{host}:{self.port}/{database}"

    def execute(self, sql):
        """As another client, whose statements are committed."""
        with psycopg.connect(self.url(), autocommit=True, prepare_threshold=None) as client:
            cursor = client.execute(sql)
            return cursor.fetchall() if cursor.description else None


def program(name, *folders):
    """Debian keeps servers off the PATH. A missing one skips the test, except in CI."""
    found = shutil.which(name) or shutil.which(name, path=os.pathsep.join(map(str, folders)))
    if not found:
        message = f"needs the program {name}"
        pytest.fail(message) if os.environ.get("CI") else pytest.skip(message)
    return Path(found)


@contextmanager
def _servers_folder():
    # A socket's path may have about 100 characters, and the server's user must be able to reach it.
    with TemporaryDirectory(dir="/tmp") as folder:
        if _USER:
            shutil.chown(folder, _USER)
        yield Path(folder)


@contextmanager
def postgres_server():
    """It offers TLS, with a self-signed certificate for `localhost`."""
    initdb = program("initdb", *sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)).resolve()
    pg_ctl, openssl, port = initdb.with_name("pg_ctl"), program("openssl"), free_port()
    with _servers_folder() as folder:

        def call(executable, words, *more):
            command = [executable, *words.split(), *more]
            subprocess.run(command, user=_USER, cwd=folder, check=True, capture_output=True)

        (folder / "password").write_text(PASSWORD)
        call(initdb, "-D data -U erse --pwfile password -A scram-sha-256 -E UTF8 --no-locale --no-sync")
        call(
            openssl,
            "req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout data/server.key -out server.crt",
        )
        options = f"-h 127.0.0.1 -p {port} -k {folder} -F -l -c ssl_cert_file={folder}/server.crt"
        call(pg_ctl, "-D data -l log --wait start -o", options)
        try:
            yield Server(port, folder)
        finally:
            call(pg_ctl, "-D data -m immediate stop")


@contextmanager
def pgbouncer(server):
    """In transaction mode and with a pool of one, so that all clients get the same session."""
    executable, port = program("pgbouncer", "/usr/sbin"), free_port()
    with _servers_folder() as folder:
        (folder / "users").write_text(f'"erse" "{PASSWORD}"\n')
        (folder / "pgbouncer.ini").write_text(
            f"[databases]\npostgres = host=127.0.0.1 port={server.port}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            "auth_type = scram-sha-256\nauth_file = users\npool_mode = transaction\ndefault_pool_size = 1\n"
        )
        with running([executable, "-q", "pgbouncer.ini"], port, user=_USER, cwd=folder):
            yield Server(port, folder)


@contextmanager
def running(command, port, **options):
    """A server's process, once it listens on the `port`."""

    def listens():
        assert process.poll() is None, f"{command[0]} has ended"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen(command, **options) as process:
        try:
            wait_for(listens)
            yield
        finally:
            process.kill()
