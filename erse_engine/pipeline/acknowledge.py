"""Quieting an alert that is known."""

from collections.abc import Sequence

from erse_engine.config.settings import Settings
from erse_engine.errors import ErseError, SettingsError
from erse_engine.pipeline.by_hand import changed_by_hand
from erse_engine.store import alerts, runs
from erse_engine.store.alerts import Alert


def acknowledge(settings: Settings, rule: str, universes: Sequence[str]) -> list[Alert]:
    """Gives the rule's open episodes, in these universes or in all."""
    if rule == "failed_run":
        raise SettingsError("A failure cannot be acknowledged. Mend its cause, or use `erse retire`.")
    with changed_by_hand(settings) as session:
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
