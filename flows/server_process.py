"""A Prefect server on loopback, as the child of a command: `python -m … PORT [temporary folder]`.

It ends when its standard input closes, so it never outlives its parent, even one that was killed.
"""

import os
import shutil
import sys
import threading

GRACE_SECONDS = 10


def main(port: int, temporary_folder: str | None) -> None:
    parent_gone = threading.Event()

    def watch_parent() -> None:
        while os.read(sys.stdin.fileno(), 1):
            pass
        parent_gone.set()
        if temporary_folder:
            shutil.rmtree(temporary_folder, ignore_errors=True)
            os._exit(0)
        threading.Timer(GRACE_SECONDS, os._exit, [0]).start()

    threading.Thread(target=watch_parent, daemon=True).start()

    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=temporary_folder is not None, final=True)
    server = uvicorn.Server(uvicorn.Config(app, host="127.0.0.1", port=port, log_level="warning"))

    def stop() -> None:
        parent_gone.wait()
        server.should_exit = True

    threading.Thread(target=stop, daemon=True).start()
    server.run()
    os._exit(0)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2] if len(sys.argv) > 2 else None)
