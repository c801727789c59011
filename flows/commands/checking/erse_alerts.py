"""`erse alerts`: listing alert episodes, acknowledging one, or testing the targets."""

from typing import TYPE_CHECKING, Annotated

import typer

from erse_engine.errors import SettingsError, unknown_name
from erse_engine.wording import alert_name

from ... import terminal
from .. import flags
from .erse_status import show_open_alerts, statuses_of, without_all

if TYPE_CHECKING:
    from erse_engine.config.settings import Settings


def alerts(
    universes: flags.UniversesFlag = None,
    only_open: Annotated[bool, typer.Option("--open", help="Only those that are open.")] = False,
    rule: Annotated[str | None, flags.option("--rule", text="Only this rule's.", metavar="NAME")] = None,
    test: Annotated[bool, typer.Option("--test", help="Send a test message to every target.")] = False,
    form: flags.FormatFlag = "table",
    home: flags.HomeFlag = None,
    known: Annotated[
        str | None,
        flags.option("--ack", text="Quiet this rule's episodes until they end or worsen.", metavar="RULE"),
    ] = None,
) -> None:
    """List alert episodes, acknowledge one, or send a test message."""
    from erse_engine.monitoring.universe_rules import RULE_NAMES
    from erse_engine.store.tables import alerts as stored_alerts

    settings = flags.settings_for(home)
    if test:
        _send_test(settings)
        return
    for name in (rule, known):
        if name is not None and name not in RULE_NAMES:
            raise unknown_name("rule", name, RULE_NAMES)
    names = without_all(universes)
    if known:
        _acknowledge(settings, known, names)
        return
    with flags.database(settings) as session:
        statuses_of(session, names)
        episodes = [
            e for e in stored_alerts.current(session, names, only_open=only_open) if rule in (None, e.rule)
        ]
    if form != "table":
        terminal.show(stored_alerts.Alert._fields, episodes, form)
        return
    rows = [
        (
            e.universe,
            e.rule,
            e.subject,
            e.severity,
            terminal.month(e.opened_as_of),
            terminal.month(e.resolved_as_of) or "open",
        )
        for e in episodes
    ]
    terminal.show(["universe", "rule", "subject", "worst", "opened", "resolved"], rows)
    show_open_alerts([episode for episode in episodes if not episode.resolved_as_of], settings)


def _acknowledge(settings: "Settings", rule: str, universes: list[str]) -> None:
    from erse_engine.between_runs.acknowledge import acknowledge

    with flags.database(settings) as session:
        statuses_of(session, universes)
    for episode in acknowledge(settings, rule, universes):
        terminal.say(
            f"{alert_name(episode.universe, rule, episode.subject)} is quiet until it ends or grows worse."
        )


def _send_test(settings: "Settings") -> None:
    from erse_engine.monitoring.notices import Message
    from erse_engine.supervision.delivery import Answer, send_now

    if not settings.notify:
        raise SettingsError(
            "No target is set. Put Apprise addresses in ERSE_NOTIFY, or in notify in erse.toml."
        )
    results = send_now(settings.notify, Message("test", "[erse] Test message", "Alerts will arrive here."))
    terminal.show(
        ["target", "result"],
        [(label, "delivered" if answer is Answer.TAKEN else "FAILED") for label, answer in results.items()],
    )
    if set(results.values()) != {Answer.TAKEN}:
        raise typer.Exit(1)
