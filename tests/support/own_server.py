"""A project's own Prefect server: its records, and the `erse serve` that keeps it up."""

import sqlite3
from contextlib import closing, contextmanager

from support.servers import free_port


def recorded(project, sql):
    with closing(sqlite3.connect(project.home / "prefect" / "prefect.db")) as records:
        return records.execute(sql).fetchall()


@contextmanager
def serving(project, *arguments, **variables):
    """`.api` is its server's address, and `.said` what it wrote while it started."""
    port = free_port()
    serve = project.start("serve", "--port", port, *arguments, PREFECT_RUNNER_POLL_FREQUENCY="1", **variables)
    serve.api, serve.said = f"http://127.0.0.1:{port}/api", ""
    try:
        while "Serving on" not in (line := serve.stderr.readline()):
            assert line, f"serve ended: {serve.said}"
            serve.said += line
        yield serve
    finally:
        if serve.poll() is None:
            serve.terminate()
            serve.communicate(timeout=15)
