"""The watchdog's own process, which ends a run that hangs or ignores SIGTERM, and reports one that dies.

It listens on its standard input. The run's signal handler writes there too, from C, so a signal is heard even while
a solver keeps Python from handling it.
"""

import json
import os
import queue
import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from erse_engine.supervision.watchdog import DONE, SECONDS_TO_STOP


def _watch(pid: int, seconds: float | None) -> str | None:
    """How the run was ended, or None if it ended by itself."""
    heard: queue.Queue[int | None] = queue.Queue()

    def listen() -> None:
        while byte := os.read(0, 1):
            heard.put(byte[0])
        heard.put(None)

    threading.Thread(target=listen, daemon=True).start()
    how, stopping = "was killed, or stopped by a signal,", False
    deadline = time.monotonic() + (seconds or threading.TIMEOUT_MAX / 2)
    while True:
        try:
            news = heard.get(timeout=max(deadline - time.monotonic(), 0))
        except queue.Empty:
            if not stopping:
                how = f"took longer than run_timeout ({seconds:g} s), and was stopped"
            os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM) if stopping else signal.SIGTERM)
            stopping, deadline = True, time.monotonic() + SECONDS_TO_STOP
            continue
        if news in (None, DONE):
            return how if news is None else None
        if news == signal.SIGTERM and not stopping:
            how, stopping, deadline = "was stopped by SIGTERM", True, time.monotonic() + SECONDS_TO_STOP


def _main() -> None:
    # Unbuffered, so that nothing after the first line is read ahead.
    orders = json.loads(os.fdopen(0, "rb", buffering=0, closefd=False).readline() or "{}")
    how = orders and _watch(orders["pid"], orders.get("seconds"))
    if not (how and "home" in orders):
        return
    with suppress(OSError):
        print(f"Error: The run {how} before it ended.", file=sys.stderr, flush=True)
    # Whoever reads the run's output must not have to wait for the message to be delivered.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)

    # Imported this late, since nearly every run ends without needing them.
    from pydantic import SecretStr

    from erse_engine.config.home import Home
    from erse_engine.supervision.failures import report_kill

    report_kill(Home(Path(orders["home"])), [SecretStr(address) for address in orders["notify"]], how)


if __name__ == "__main__":
    _main()
