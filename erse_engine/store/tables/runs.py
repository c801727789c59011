"""The record of runs."""

import json
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import func, select

from erse_engine.store.schema import runs
from erse_engine.store.session import Session
from erse_engine.version import engine_version


class LastRun(NamedTuple):
    """`status` is that of the universe's own part of the run."""

    started_at: datetime
    status: str


def now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


def newest_id(session: Session) -> int:
    return int(session.value(select(func.max(runs.c.run_id))) or 0)


def started_at(session: Session, run_id: int) -> datetime:
    time: datetime = session.value(select(runs.c.started_at).where(runs.c.run_id == run_id))
    return time


def release_of(session: Session, run_id: int) -> str:
    version: str = session.value(select(runs.c.engine_version).where(runs.c.run_id == run_id))
    return version


def latest_starts(session: Session, count: int) -> list[datetime]:
    """Of monthly runs, oldest first, with their time zone."""
    query = (
        select(runs.c.started_at).where(runs.c.command == "run").order_by(runs.c.run_id.desc()).limit(count)
    )
    return [time.replace(tzinfo=UTC) for (time,) in reversed(session.rows(query))]


def last_before(session: Session, universe: str, run_id: int) -> int:
    """The number of the universe's last run before this one, or 0."""
    ended = runs.c.run_id < run_id, runs.c.command != "retire", func.list_contains(runs.c.universes, universe)
    return int(session.value(select(func.max(runs.c.run_id)).where(*ended)) or 0)


def home_of(session: Session, run_id: int) -> Path:
    """Where the home was at that run."""
    return Path(json.loads(session.value(select(runs.c.settings).where(runs.c.run_id == run_id)))["home"])


def start(
    session: Session,
    command: str,
    universes: Sequence[str],
    settings: Mapping[str, object],
    notify_targets: int,
) -> int:
    # The lock is ours, so whatever still claims to be running was killed.
    session.execute(runs.update().where(runs.c.status == "running").values(status="interrupted"))
    run_id = newest_id(session) + 1
    row = {
        "run_id": run_id,
        "started_at": now(),
        "status": "running",
        "engine_version": engine_version(),
        "settings": json.dumps(settings),
        "command": command,
        "universes": list(universes),
        "notify_targets": notify_targets,
    }
    session.insert(runs, [row])
    return run_id


def finish(
    session: Session, run_id: int, input_hashes: Mapping[str, str], failed: Sequence[str], message: str | None
) -> None:
    values = {
        "finished_at": now(),
        "status": "failed" if message else "ok",
        "input_hashes": json.dumps(input_hashes),
        "failed_universes": list(failed),
        "message": message,
    }
    session.execute(runs.update().where(runs.c.run_id == run_id).values(values))


def has_notified_lately(session: Session) -> bool:
    """Whether any run of the last 40 days, which covers a monthly schedule, had a target for alerts."""
    recent = runs.c.started_at > now() - timedelta(days=40)
    return bool(session.value(select(func.count()).where(runs.c.notify_targets > 0, recent)))


def last_of_each_universe(session: Session) -> dict[str, LastRun]:
    query = select(runs.c.started_at, runs.c.status, runs.c.universes, runs.c.failed_universes)
    return {
        universe: LastRun(time, "ok" if status == "failed" and universe not in failed else status)
        for time, status, universes, failed in session.rows(query.order_by(runs.c.run_id))
        for universe in universes
    }
