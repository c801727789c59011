"""A small process that outlives a command, and tells Prefect if the command was killed: `python -m … HOME`."""

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# For the server to store the states that the run had already sent.
SECONDS_TO_SETTLE = 2


@contextmanager
def standing_by(home: Path) -> Iterator[None]:
    reporter = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, str(home)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        # So that it survives a signal to the command's whole group.
        start_new_session=True,
    )
    with reporter:
        try:
            yield
        finally:
            reporter.kill()


def _main(home: Path) -> None:
    # Standard input ends when the command dies. One that ends by itself stops this process first.
    sys.stdin.read()
    time.sleep(SECONDS_TO_SETTLE)
    if not home.is_dir():
        return

    from erse_engine.config.home import Home

    from .server import prefect_server

    # Whoever takes up a server ends the home's abandoned runs on it.
    with prefect_server(Home(home)):
        pass


if __name__ == "__main__":
    _main(Path(sys.argv[1]))
