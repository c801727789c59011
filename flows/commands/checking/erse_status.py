"""`erse status`: each universe's state, and an exit code for a monitoring system."""

import logging
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import typer

from erse_engine.config.home import Home
from erse_engine.errors import ErseError, describe, unknown_name
from erse_engine.wording import alert_name

from ... import terminal
from .. import flags

if TYPE_CHECKING:
    from erse_engine.config.settings import Settings
    from erse_engine.records import OrderSet
    from erse_engine.store.overview import UniverseStatus
    from erse_engine.store.session import Session
    from erse_engine.store.tables.alerts import Alert
    from erse_engine.supervision.health import Problem

log = logging.getLogger("erse_engine")

_EXIT_CODES = {"ok": 0, "retired": 0, "warning": 1, "critical": 2}
_EXIT_UNKNOWN = 3
_COLUMNS = (
    "universe",
    "state",
    "newest_month",
    "age_months",
    "assets",
    "last_run_utc",
    "run_status",
    "open_alerts",
    "open_orders",
)


def status(
    universes: flags.UniversesFlag = None, form: flags.FormatFlag = "table", home: flags.HomeFlag = None
) -> None:
    """Show each universe's newest month, last run, open orders and open alerts.

    Exit code: 0 all is well, 1 a warning, 2 a critical alert or a failed or missed run, 3 the state cannot be read.
    """
    from erse_engine.config.loading import salvage_settings
    from erse_engine.supervision import health

    try:
        settings = flags.settings_for(home)
        with flags.database(settings) as session:
            code = show_status(session, settings, without_all(universes), form)
    except BrokenPipeError:
        raise
    except (ErseError, OSError) as error:
        log.error("%s", describe(error))
        failure = health.failure(Home(salvage_settings().home))
        _show_problems([failure] if failure else [], form)
        code = _EXIT_CODES["critical"] if failure else _EXIT_UNKNOWN
    raise typer.Exit(code)


def show_status(
    session: "Session", settings: "Settings", universes: Sequence[str], form: terminal.Format = "table"
) -> int:
    from erse_engine.store.tables import alerts, order_sets
    from erse_engine.supervision import health

    statuses = statuses_of(session, universes)
    shown = [status for status in statuses if universes or not status.retired]
    problems = list(
        filter(None, [health.failure(Home(settings.home)), health.stopped_scheduler(session, settings)])
    )
    names = {status.universe for status in shown}
    with_trades = (found for found in order_sets.still_open(session).values() if found.rebalance.turnover)
    open_orders = [found for found in with_trades if found.rebalance.universe in names]
    rows = [_row(status, open_orders, problems, settings, form) for status in shown]
    terminal.show(_COLUMNS, rows, form)
    problems += health.undelivered(session) + health.lost_history(Home(settings.home))
    problems += health.unsettled_orders(session, Home(settings.home))
    _show_problems(problems, form)
    if form == "table":
        _show_open_orders(open_orders)
        show_open_alerts(alerts.current(session, universes, only_open=True), settings)
        for name in (status.universe for status in shown if not (status.edition or status.retired)):
            terminal.say(f"\nNothing is stored for {name}. If it is no longer wanted: `erse retire {name}`.")
        if retired := [status.universe for status in statuses if status not in shown]:
            terminal.say(f"\nRetired: {', '.join(retired)}.")
    codes = [_EXIT_CODES[state] for state in (*(row[1] for row in rows), *(t.severity for t in problems))]
    return max(codes, default=0) or (0 if statuses else _EXIT_UNKNOWN)


def _row(
    status: "UniverseStatus",
    open_orders: Sequence["OrderSet"],
    problems: Sequence["Problem"],
    settings: "Settings",
    form: terminal.Format,
) -> tuple[Any, ...]:
    from erse_engine.monitoring.staleness import age_in_months

    as_of, n_assets = (status.newest.as_of, status.newest.n_entered) if status.newest else (None, None)
    last_run, run_status = status.last_run or (None, None)
    run_status = next((problem.run_status for problem in problems if problem.run_status), run_status)
    age = age_in_months(as_of) if as_of else None
    states = [status.severity or "ok", *(problem.severity for problem in problems)]
    known_stale = any(alert.rule == "stale_data" and alert.is_quiet for alert in status.open_alerts)
    if age is None or (age > settings.alerts.stale_months and not known_stale) or run_status == "interrupted":
        states.append("warning")
    if run_status == "failed":
        states.append("critical")
    state = "retired" if status.retired else max(states, key=_EXIT_CODES.__getitem__)
    newest = terminal.month(as_of) if form == "table" else as_of
    n_orders = sum(found.rebalance.universe == status.universe for found in open_orders)
    return (
        status.universe,
        state,
        newest,
        age,
        n_assets,
        last_run,
        run_status,
        len(status.open_alerts),
        n_orders,
    )


def _show_problems(problems: Sequence["Problem"], form: terminal.Format) -> None:
    for problem in problems:
        if form == "table":
            terminal.say(
                f"\n{'Note:' if problem.severity == 'ok' else problem.severity.upper()} {problem.message}"
            )
        else:
            log.log(
                logging.ERROR if problem.severity == "critical" else logging.WARNING, "%s", problem.message
            )


def _show_open_orders(sets: Sequence["OrderSet"]) -> None:
    if sets:
        terminal.say("\nOpen orders:")
    for found in sets:
        made = found.rebalance
        terminal.say(
            f"  {found.order_set}, since {made.made_at:%Y-%m-%d %H:%M} UTC, with {made.turnover:.2%} turnover"
        )


def show_open_alerts(episodes: Sequence["Alert"], settings: "Settings") -> None:
    """The most urgent first, and the acknowledged and muted ones last, without their message."""
    from erse_engine.monitoring.notices import urgency

    with_mandates = {mandate.universe for mandate in settings.mandates.values()}
    heard = [episode for episode in episodes if not episode.is_quiet]
    heard.sort(
        key=lambda e: urgency(e.rule, str(e.current_severity), has_mandates=e.universe in with_mandates)
    )
    wrapper = textwrap.TextWrapper(
        100, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False
    )
    terminal.say("\nOpen alerts:" if episodes else "\nNo open alerts.")
    for episode in heard:
        name = alert_name(episode.universe, episode.rule, episode.subject)
        severity = str(episode.current_severity).upper()
        terminal.say(f"  {severity} {name}, since {terminal.month(episode.opened_as_of)}")
        terminal.say(wrapper.fill(episode.message))
    for episode in (episode for episode in episodes if episode.is_quiet):
        why = "Muted" if episode.muted else f"Acknowledged on {episode.acknowledged_at:%Y-%m-%d}"
        terminal.say(f"  {why}: {alert_name(episode.universe, episode.rule, episode.subject)}")


def statuses_of(session: "Session", universes: Sequence[str]) -> list["UniverseStatus"]:
    from erse_engine.store import overview

    by_name = {status.universe: status for status in overview.statuses(session)}
    for name in universes:
        if name not in by_name:
            raise unknown_name("stored universe", name, by_name)
    return [by_name[name] for name in universes or by_name]


def without_all(universes: list[str] | None) -> list[str]:
    return [] if not universes or "all" in universes else universes
