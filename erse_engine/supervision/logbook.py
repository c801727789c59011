"""What `erse status` must know even when no database can be written: whether runs start, end and publish.

It is one small file of fixed size, rewritten in place, which works on a full disk too. If the home
cannot be written at all, copies go to the user's folder for state and to the temporary one.
"""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from hashlib import sha256
from pathlib import Path

from pydantic import BaseModel, ValidationError

from erse_engine.config.home import Home

SIZE = 4096
LONGEST_CAUSE = 500
STARTS_KEPT = 11


class Failure(BaseModel):
    """What has kept runs from publishing. `reached` are the targets that have been told."""

    cause: str
    since: datetime
    last_at: datetime
    killed: bool = False
    reached: list[str] = []


class Schedule(BaseModel):
    """`timezone` is None if it is not known."""

    cron: str
    timezone: str | None
    since: datetime


class Logbook(BaseModel):
    """`starts` are those of the latest runs. While one is `running`, it holds the home's lock, or has died.

    `unrecorded` says why the last run went on without Prefect, if it did. `last_was_served` says whether
    `erse serve` was running when it began.
    """

    serial: int = 0
    starts: list[datetime] = []
    running: bool = False
    failure: Failure | None = None
    served: Schedule | None = None
    unrecorded: str | None = None
    last_was_served: bool = False

    def kill_message(self, how: str = "was killed, perhaps for lack of memory,") -> str:
        return f"The run that began at {self.starts[-1]:%Y-%m-%d %H:%M:%S} UTC {how} before it ended."


def read(home: Home) -> Logbook:
    found = [Logbook()]
    for path in (home.logbook, *(spare for spare in _spare_places(home) if _is_trusted(spare, home))):
        with suppress(OSError, ValidationError):
            found.append(Logbook.model_validate_json(path.read_bytes()))
    return max(found, key=lambda logbook: logbook.serial)


@contextmanager
def editing(home: Home) -> Iterator[Logbook]:
    """It never fails, since it is used where something else already has."""
    logbook = read(home)
    yield logbook
    logbook.serial += 1
    logbook.starts = logbook.starts[-STARTS_KEPT:]
    data = logbook.model_dump_json().encode().ljust(SIZE)
    at_home = _write(home.logbook, data)
    for path in _spare_places(home):
        with suppress(OSError):
            if at_home:
                path.unlink(missing_ok=True)
            else:
                path.parent.mkdir(parents=True, exist_ok=True)
                _write(path, data)


def _write(path: Path, data: bytes) -> bool:
    flags = os.O_WRONLY | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_BINARY", 0)
    with suppress(OSError), os.fdopen(os.open(path, flags, 0o644), "wb") as file:
        file.write(data)
        file.truncate()
        return True
    return False


def _spare_places(home: Home) -> list[Path]:
    name = f"erse-{sha256(os.fsencode(home.root.resolve())).hexdigest()[:16]}.json"
    places = []
    with suppress(RuntimeError):
        places.append(
            Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "erse" / name
        )
    with suppress(OSError):
        places.append(Path(tempfile.gettempdir()) / name)
    return places


def _is_trusted(path: Path, home: Home) -> bool:
    """Anyone can write to the temporary folder."""
    owners = {0, os.getuid()} if os.name == "posix" else {0}
    with suppress(OSError):
        owners.add(home.root.stat().st_uid)
    with suppress(OSError):
        return path.lstat().st_uid in owners
    return False
