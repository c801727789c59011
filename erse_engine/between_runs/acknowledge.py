"""`erse alerts --ack`: quieting an alert that people know of."""

from collections.abc import Sequence

from erse_engine.between_runs.home_change import changing_home
from erse_engine.config.settings import Settings
from erse_engine.errors import ErseError, SettingsError
from erse_engine.store.tables import alerts, runs
from erse_engine.store.tables.alerts import Alert


def acknowledge(settings: Settings, rule: str, universes: Sequence[str]) -> list[Alert]:
    """Gives the rule's open episodes, in these universes or in all."""
    if rule == "failed_run":
        raise SettingsError("A failure cannot be acknowledged. Mend its cause, or use `erse retire`.")
    with changing_home(settings) as session:
        found = [alert for alert in alerts.current(session, universes, only_open=True) if alert.rule == rule]
        if not found:
            where = f" in {', '.join(universes)}" if universes else ""
            raise ErseError(
                f"No episode of {rule} is open{where}. `erse alerts --open` lists those that are."
            )
        record = {"rule": rule, "episodes": [[alert.universe, alert.subject] for alert in found]}
        run_id = runs.start(session, "acknowledge", [], record, 0)
        for alert in found:
            alerts.acknowledge(session, alert, runs.now())
        runs.finish(session, run_id, {}, [], None)
    return found
