"""A kill or a full disk, just as a command in this process puts a file in place."""

import errno
import os
import shutil
import threading
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from unittest import mock

# The files that a command puts in place, in their order. The renaming of the orders' CSV file issues the set.
BEFORE_ISSUING = (".*.json.staged", "*@orders.csv")
AFTER_ISSUING = ("*@orders.json", "erse-data/erse.duckdb")


class Mishap(NamedTuple):
    """A kill, or else a full disk, just before this `file` is put in place."""

    is_kill: bool
    file: str


@contextmanager
def suffering(mishap, home):
    """Gives a list that is empty unless the mishap struck.

    For a kill the home is copied at that instant, and put back afterwards, so that nothing later counts.
    """
    struck, replace, one_at_a_time = [], os.replace, threading.Lock()
    at_the_kill = home.with_name("at-the-kill")

    def replace_or_fail(source, path):
        with one_at_a_time:
            if mishap and Path(path).match(mishap.file):
                if mishap.is_kill and not struck:
                    shutil.copytree(home, at_the_kill)
                struck.append(path)
                if not mishap.is_kill:
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path))
            replace(source, path)

    with mock.patch("os.replace", replace_or_fail):
        yield struck
    if at_the_kill.exists():
        shutil.rmtree(home)
        at_the_kill.rename(home)
