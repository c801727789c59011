"""A run that SIGKILL ends at a chosen moment: python -m support.doomed_run MOMENT DELAY.

A moment is a statement, a commit, or a file's copy or renaming. The signal comes DELAY seconds after
it begins, so that it can land inside. With moment 0 the run survives, and prints all its moments.
"""

import json
import os
import signal
import sys
import threading

from sqlalchemy import Engine, event

from erse_engine.config.loading import load_settings
from erse_engine.pipeline.run import Request, open_run
from support.steps import carry_out_plainly

fatal, delay, moments = int(sys.argv[1]), float(sys.argv[2]), []


def moment(name):
    moments.append(name)
    if len(moments) == fatal:
        killer = threading.Timer(delay, os.kill, [os.getpid(), signal.SIGKILL])
        killer.start()
        if not delay:
            killer.join()


def on_statement(connection, _cursor, statement, *_):
    if not statement.lstrip().startswith(("SELECT", "SET", "DESCRIBE", "WITH")):
        moment("migration" if "partial" in connection.engine.url.database else "write")


def on_audit(name, arguments):
    if name in ("os.rename", "shutil.copyfile") and "erse-data" in str(arguments):
        moment("file")


event.listen(Engine, "before_cursor_execute", on_statement)
event.listen(Engine, "commit", lambda _: moment("commit"))
sys.addaudithook(on_audit)
with open_run(load_settings(), Request()) as run:
    carry_out_plainly(run)
print(json.dumps(moments))
