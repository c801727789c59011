"""A run that SIGKILL ends at a chosen moment: python -m support.doomed_run MOMENT DELAY [COMMAND].

A moment is a statement, a commit, or a file's copy or renaming. The signal comes DELAY seconds after
it begins, so that it can land inside. With moment 0 the run survives, and prints all its moments.

MOMENT is a number, or names a file of the home: `before:erse.duckdb` and `after:erse.duckdb` are either
side of the renaming that puts it in place. A COMMAND, such as `rebalance`, takes the place of the run.
"""

import json
import os
import signal
import sys
import threading
from pathlib import Path

from sqlalchemy import Engine, event

from erse_engine.config.loading import load_settings
from erse_engine.pipeline.run import Request, open_run
from erse_flows import cli

fatal, delay, command, moments = sys.argv[1], float(sys.argv[2]), sys.argv[3:], []


def kill_at(this):
    if this == fatal:
        killer = threading.Timer(delay, os.kill, [os.getpid(), signal.SIGKILL])
        killer.start()
        if not delay:
            killer.join()


def moment(name):
    moments.append(name)
    kill_at(str(len(moments)))


def on_statement(connection, _cursor, statement, *_):
    if not statement.lstrip().startswith(("SELECT", "SET", "DESCRIBE", "WITH")):
        moment("migration" if "partial" in connection.engine.url.database else "write")


def on_audit(name, arguments):
    if name in ("os.rename", "shutil.copyfile") and "erse-data" in str(arguments):
        moment("file")


def replace_between_moments(source, path, replace=os.replace):
    in_home = Path(path).as_posix().rpartition("erse-data/")[2]
    kill_at(f"before:{in_home}")
    replace(source, path)
    kill_at(f"after:{in_home}")


def run_plainly():
    # Prefect takes seconds to import, and the other commands do without it.
    from support.steps import carry_out_plainly

    with open_run(load_settings(), Request()) as run:
        carry_out_plainly(run)


event.listen(Engine, "before_cursor_execute", on_statement)
event.listen(Engine, "commit", lambda _: moment("commit"))
sys.addaudithook(on_audit)
os.replace = replace_between_moments
if command:
    cli.app(command)
else:
    run_plainly()
print(json.dumps(moments))
