"""A Prefect server on loopback, as the child of a command: `python -m … PORT [lasting]`.

It ends when its standard input closes, so it never outlives its parent, even one that was killed.
Only a lasting one has pages and a scheduler.
"""

import gc
import os
import sys
import threading
import traceback
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import uvicorn

SECONDS_TO_STOP = 4
# The exit code if it failed before it opened its records, which are therefore not to blame.
CANNOT_BUILD = 70


def main(port: int, lasting: bool) -> None:
    parent_gone = threading.Event()

    def watch_parent() -> None:
        while os.read(sys.stdin.fileno(), 1):
            pass
        parent_gone.set()
        threading.Timer(SECONDS_TO_STOP, os._exit, [0]).start()

    threading.Thread(target=watch_parent, daemon=True).start()

    # Imports make millions of objects and no garbage.
    gc.disable()
    try:
        server = _build(port, lasting)
    except Exception:
        traceback.print_exc()
        sys.exit(CANNOT_BUILD)
    gc.freeze()
    gc.enable()

    def stop() -> None:
        parent_gone.wait()
        server.should_exit = True

    threading.Thread(target=stop, daemon=True).start()
    server.run()
    os._exit(0)


def _build(port: int, lasting: bool) -> "uvicorn.Server":
    import uvicorn

    # Private: `prefect server start` has no way to keep other web pages out.
    from prefect.server.api.server import create_app

    from .same_origin import same_origin_only

    app = same_origin_only(create_app(ephemeral=not lasting))
    return uvicorn.Server(uvicorn.Config(app, host="127.0.0.1", port=port, log_level="warning"))


if __name__ == "__main__":
    main(int(sys.argv[1]), "lasting" in sys.argv[2:])
