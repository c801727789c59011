"""`erse alerts`, `report` and `verify`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from erse_engine.config.home import Home
from erse_engine.errors import ErseError, SettingsError, unknown_name

from .. import terminal
from . import flags
from .status import show_open_alerts, standings_of, without_all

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
    from erse_engine.monitoring.rules import RULE_NAMES
    from erse_engine.store import alerts as stored_alerts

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
        standings_of(session, names)
        episodes = [
            e for e in stored_alerts.current(session, names, only_open=only_open) if rule in (None, e.rule)
        ]
    if form != "table":
        columns = [
            "universe",
            "rule",
            "subject",
            "severity",
            "current_severity",
            "opened_as_of",
            "resolved_as_of",
            "message",
            "acknowledged_at",
        ]
        terminal.show(columns, ([getattr(episode, name) for name in columns] for episode in episodes), form)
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
    from erse_engine.pipeline.acknowledge import acknowledge

    with flags.database(settings) as session:
        standings_of(session, universes)
    for episode in acknowledge(settings, rule, universes):
        subject = f" ({episode.subject})" if episode.subject else ""
        terminal.say(f"{episode.universe} {rule}{subject} is quiet until it ends or grows worse.")


def _send_test(settings: "Settings") -> None:
    from erse_engine.monitoring.notices import Message
    from erse_engine.pipeline.delivery import Answer, send_now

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


def report(
    universes: flags.UniversesFlag = None,
    month: flags.MonthFlag = None,
    number: flags.EditionFlag = None,
    out: Annotated[
        Path | None, flags.option("--out", text="Folder to write to (default: reports/).", metavar="DIR")
    ] = None,
    home: flags.HomeFlag = None,
) -> None:
    """Rebuild the HTML reports, for the newest month or as they would have been in an earlier one.

    With --edition: that edition of the universe, and each mandate's targets as they were first published on it.
    """
    from erse_engine.reports import pages
    from erse_engine.store import editions

    settings, as_of = flags.settings_for(home), flags.month_or_none(month)
    folder = out or Home(settings.home).reports
    with flags.database(settings) as session:
        chosen = [
            editions.named(session, name, number)
            for name in without_all(universes) or editions.current(session)
        ]
        for edition in chosen:
            edition.stored_month(as_of)
        for edition in chosen:
            write = pages.write_page if number is None else pages.write_first_page
            terminal.say(str(write(session, edition, as_of, settings.alerts, folder)))
        if as_of is None and number is None:
            terminal.say(str(pages.write_index(session, folder)))


def verify(
    universes: flags.UniversesFlag = None, month: flags.MonthFlag = None, home: flags.HomeFlag = None
) -> None:
    """Recompute all that was published for a month from its stored inputs, and compare. Exit code 1 if they differ."""
    from erse_engine.pipeline.verify import verify as verify_month
    from erse_engine.store import editions

    rows: list[tuple[Any, ...]] = []
    settings = flags.settings_for(home)
    with flags.database(settings) as session:
        for name in without_all(universes) or editions.current(session):
            edition = editions.named(session, name)
            as_of = edition.stored_month(flags.month_or_none(month))
            rows += [
                (
                    name,
                    terminal.month(as_of),
                    c.subject,
                    "same" if c.agrees else "DIFFERS",
                    f"{c.difference:.1e}",
                    c.quantity if c.difference else "",
                )
                for c in verify_month(session, edition, as_of, Home(settings.home).targets)
            ]
    if not rows:
        raise ErseError("No universe is stored, so there is nothing to verify.")
    terminal.show(["universe", "month", "estimator", "result", "largest_difference", "in"], rows)
    if any(row[3] != "same" for row in rows):
        raise ErseError("The stored results differ from what their inputs give. Do not trade on them.")
