"""`erse status`, `alerts`, `report` and `verify`."""

import logging
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from erse_engine.config.home import Home
from erse_engine.errors import ErseError, SettingsError, unknown_name

from .. import terminal
from . import flags

if TYPE_CHECKING:
    from erse_engine.config.settings import Settings
    from erse_engine.store.alerts import Alert
    from erse_engine.store.overview import Standing
    from erse_engine.store.session import Session

_EXIT_CODES = {"ok": 0, "retired": 0, "warning": 1, "critical": 2}
_EXIT_UNKNOWN = 3


def status(
    universes: flags.UniversesFlag = None, form: flags.FormatFlag = "table", home: flags.HomeFlag = None
) -> None:
    """Show each universe's newest month, last run and open alerts.

    Exit code: 0 all is well, 1 a warning, 2 a critical alert or failed run, 3 the state cannot be read.
    """
    try:
        settings = flags.settings_for(home)
        with flags.database(settings) as session:
            code = show_status(session, settings, _without_all(universes), form)
    except ErseError as error:
        logging.getLogger("erse_engine").error("%s", error)
        code = _EXIT_UNKNOWN
    raise typer.Exit(code)


def show_status(
    session: "Session", settings: "Settings", universes: Sequence[str], form: terminal.Format = "table"
) -> int:
    from erse_engine.store import alerts as stored_alerts
    from erse_engine.store import outbox

    standings = _standings(session, universes)
    shown = [standing for standing in standings if universes or not standing.retired]
    rows = [_status_row(standing, settings, form) for standing in shown]
    columns = [
        "universe",
        "state",
        "newest_month",
        "age_months",
        "assets",
        "last_run_utc",
        "run_status",
        "open_alerts",
    ]
    terminal.show(columns, rows, form)
    undelivered = len(outbox.pending(session))
    if form == "table":
        show_open_alerts(stored_alerts.current(session, universes, only_open=True))
        if retired := [standing.universe for standing in standings if standing not in shown]:
            terminal.say(f"\nRetired: {', '.join(retired)}.")
        if undelivered:
            terminal.say(f"\nUndelivered messages: {undelivered}. Try the targets with `erse alerts --test`.")
    return max([_EXIT_CODES[row[1]] for row in rows] + [int(undelivered > 0)]) if standings else _EXIT_UNKNOWN


def _status_row(standing: "Standing", settings: "Settings", form: terminal.Format) -> tuple[Any, ...]:
    from erse_engine.monitoring.staleness import age_in_months

    as_of, n_assets = (standing.newest.as_of, standing.newest.n_assets) if standing.newest else (None, None)
    last_run, run_status = standing.last_run or (None, None)
    age = age_in_months(as_of) if as_of else None
    # Judged here and now, so that a scheduler that has died is noticed too.
    worrying = age is None or age > settings.alerts.stale_months or run_status == "interrupted"
    state = "critical" if run_status == "failed" else standing.severity or ("warning" if worrying else "ok")
    newest = terminal.month(as_of) if form == "table" else as_of
    state = "retired" if standing.retired else state
    return standing.universe, state, newest, age, n_assets, last_run, run_status, len(standing.open_alerts)


def show_open_alerts(episodes: Sequence["Alert"]) -> None:
    terminal.say("\nOpen alerts:" if episodes else "\nNo open alerts.")
    for episode in episodes:
        subject = f" ({episode.subject})" if episode.subject else ""
        since = terminal.month(episode.opened_as_of)
        terminal.say(
            f"  {str(episode.current_severity).upper()} {episode.universe} {episode.rule}{subject}, since {since}"
        )
        terminal.say(
            textwrap.fill(
                episode.message, 100, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False
            )
        )


def alerts(
    universes: flags.UniversesFlag = None,
    only_open: Annotated[bool, typer.Option("--open", help="Only those that are open.")] = False,
    rule: Annotated[str | None, flags.option("--rule", text="Only this rule's.", metavar="NAME")] = None,
    test: Annotated[bool, typer.Option("--test", help="Send a test message to every target.")] = False,
    form: flags.FormatFlag = "table",
    home: flags.HomeFlag = None,
) -> None:
    """List alert episodes, or send a test message."""
    from erse_engine.monitoring.rules import RULE_NAMES
    from erse_engine.store import alerts as stored_alerts

    settings = flags.settings_for(home)
    if test:
        _send_test(settings)
        return
    if rule and rule not in RULE_NAMES:
        raise unknown_name("rule", rule, RULE_NAMES)
    names = _without_all(universes)
    with flags.database(settings) as session:
        _standings(session, names)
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
    show_open_alerts([episode for episode in episodes if not episode.resolved_as_of])


def _send_test(settings: "Settings") -> None:
    from erse_engine.monitoring.notices import Message
    from erse_engine.pipeline.notify import send_now

    if not settings.notify:
        raise SettingsError(
            "No target is set. Put Apprise addresses in ERSE_NOTIFY, or in notify in erse.toml."
        )
    results = send_now(settings.notify, Message("test", "[erse] Test message", "Alerts will arrive here."))
    terminal.show(
        ["target", "result"], [(label, "delivered" if ok else "FAILED") for label, ok in results.items()]
    )
    if not all(results.values()):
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
            for name in _without_all(universes) or editions.current(session)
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
        for name in _without_all(universes) or editions.current(session):
            edition = editions.named(session, name)
            as_of = edition.stored_month(flags.month_or_none(month))
            rows += [
                (
                    name,
                    terminal.month(as_of),
                    c.subject,
                    "same" if c.agrees else "DIFFERS",
                    f"{c.difference:.1e}",
                    c.quantity,
                )
                for c in verify_month(session, edition, as_of, Home(settings.home).targets)
            ]
    if not rows:
        raise ErseError("No universe is stored, so there is nothing to verify.")
    terminal.show(["universe", "month", "estimator", "result", "largest_difference", "in"], rows)
    if any(row[3] != "same" for row in rows):
        raise ErseError("The stored results differ from what their inputs give. Do not trade on them.")


def _standings(session: "Session", universes: Sequence[str]) -> list["Standing"]:
    from erse_engine.store import overview

    by_name = {standing.universe: standing for standing in overview.standings(session)}
    for name in universes:
        if name not in by_name:
            raise unknown_name("stored universe", name, by_name)
    return [by_name[name] for name in universes or by_name]


def _without_all(universes: list[str] | None) -> list[str]:
    return [] if not universes or "all" in universes else universes
