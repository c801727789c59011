"""Each universe's status: its newest month, its last run and its open alerts."""

from dataclasses import dataclass

from erse_engine.records import Diagnostics
from erse_engine.store.session import Session
from erse_engine.store.tables import alerts, editions, history, retirements, runs
from erse_engine.store.tables.alerts import Alert
from erse_engine.store.tables.editions import Edition
from erse_engine.store.tables.runs import LastRun


@dataclass(frozen=True)
class UniverseStatus:
    """`edition` and its `newest` month are None for a universe that no run has been able to store."""

    universe: str
    edition: Edition | None
    newest: Diagnostics | None
    last_run: LastRun | None
    open_alerts: list[Alert]
    retired: bool

    @property
    def severity(self) -> str | None:
        """The worst that is neither acknowledged nor muted."""
        return next((alert.current_severity for alert in self.open_alerts if not alert.is_quiet), None)


def statuses(session: Session) -> list[UniverseStatus]:
    """Of each universe that is stored, has an open alert or is retired."""
    stored, retired = editions.current(session), retirements.retired(session)
    open_alerts, last_runs = alerts.current(session, only_open=True), runs.last_of_each_universe(session)
    found = []
    for name in dict.fromkeys([*stored, *sorted(retired | {alert.universe for alert in open_alerts})]):
        edition = stored.get(name)
        newest = history.diagnostics(session, edition, edition.stored_month(None))[0] if edition else None
        own_alerts = [alert for alert in open_alerts if alert.universe == name]
        found.append(UniverseStatus(name, edition, newest, last_runs.get(name), own_alerts, name in retired))
    return found
