"""The record of runs."""

import json
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta

from erse_engine.store.session import Row, Session
from erse_engine.version import engine_version


def now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


def start(
    session: Session,
    command: str,
    universes: Sequence[str],
    settings: Mapping[str, object],
    notify_targets: int,
) -> int:
    # The lock is ours, so whatever still claims to be running was killed.
    session.execute("UPDATE internal.runs SET status = 'interrupted' WHERE status = 'running'")
    run_id: int = session.value("SELECT coalesce(max(run_id), 0) + 1 FROM internal.runs")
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
    session.insert("runs", [row])
    return run_id


def finish(
    session: Session, run_id: int, input_hashes: Mapping[str, str], failed: Sequence[str], message: str | None
) -> None:
    session.execute(
        """UPDATE internal.runs SET finished_at = :now, status = :status, input_hashes = :hashes,
           failed_universes = :failed, message = :message WHERE run_id = :run_id""",
        now=now(),
        status="failed" if message else "ok",
        hashes=json.dumps(input_hashes),
        failed=list(failed),
        message=message,
        run_id=run_id,
    )


def has_notified_lately(session: Session) -> bool:
    """Whether any run of the last 40 days, which covers a monthly schedule, had a target for alerts."""
    sql = "SELECT count(*) FROM internal.runs WHERE notify_targets > 0 AND started_at > :since"
    return bool(session.value(sql, since=now() - timedelta(days=40)))


def overview(session: Session) -> list[Row]:
    """Each stored universe, and each with an open alert: its newest month, last run and worst open alert."""
    return session.rows(
        """WITH newest AS (SELECT universe, max(as_of) AS as_of, arg_max(n_assets, as_of) AS n_assets
                           FROM diagnostics GROUP BY universe),
           open AS (SELECT universe, count(*) AS open_alerts, min(current_severity) AS severity
                    FROM alerts WHERE resolved_as_of IS NULL GROUP BY universe),
           last AS (SELECT universe, max(started_at) AS last_run,
                        arg_max(CASE WHEN status = 'failed' AND NOT list_contains(failed_universes, universe)
                                THEN 'ok' ELSE status END, run_id) AS run_status
                    FROM (SELECT *, unnest(universes) AS universe FROM runs) GROUP BY universe)
           SELECT universe, as_of, n_assets, last_run, run_status, coalesce(open_alerts, 0) AS open_alerts, severity
           FROM newest FULL JOIN open USING (universe) LEFT JOIN last USING (universe)
           ORDER BY n_assets, universe"""
    )
