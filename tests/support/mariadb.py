"""A MariaDB server of the tests' own, on loopback."""

import getpass
import subprocess
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import quote

import pymysql

from support.postgres import PASSWORD, program, running
from support.servers import free_port


@dataclass(frozen=True)
class MariaDB:
    """The user is `erse`, with `PASSWORD` and all rights, and the database is `prices`."""

    port: int

    def url(self, scheme="mysql+pymysql"):
        return f"{scheme}://erse:{quote(PASSWORD, safe='')}@127.0.0.1:{self.port}/prices"

    def execute(self, sql):
        """As another client, whose statements are committed."""
        account = {"user": "erse", "password": PASSWORD, "database": "prices"}
        with pymysql.connect(host="127.0.0.1", port=self.port, autocommit=True, **account) as client:
            cursor = client.cursor()
            cursor.execute(sql)
            return list(cursor)


@contextmanager
def mariadb_server():
    install, server, port = program("mariadb-install-db"), program("mariadbd", "/usr/sbin"), free_port()
    with TemporaryDirectory(dir="/tmp") as folder:
        options = ["--no-defaults", f"--datadir={folder}/data", f"--user={getpass.getuser()}"]
        options += ["--innodb-log-file-size=4M", "--skip-name-resolve"]
        subprocess.run([install, *options, "--skip-test-db"], check=True, capture_output=True)
        Path(folder, "init.sql").write_text(
            f"CREATE DATABASE prices;\nGRANT ALL ON *.* TO erse@'127.0.0.1' IDENTIFIED BY '{PASSWORD}';\n"
        )
        options += [
            f"--init-file={folder}/init.sql",
            f"--socket={folder}/socket",
            f"--log-error={folder}/log",
        ]
        with running([server, *options, "--bind-address=127.0.0.1", f"--port={port}"], port):
            yield MariaDB(port)
