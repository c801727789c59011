"""Which stored portfolio a command's flags mean, and what its user should know about it."""

import logging
from datetime import date
from typing import TYPE_CHECKING

from erse_engine.errors import DataError, ErseError, SettingsError, unknown_name
from erse_engine.monitoring.staleness import age_in_months
from erse_engine.optimizer.breaches import listed

from ... import terminal
from .. import flags

if TYPE_CHECKING:
    from erse_engine.book.holdings_file import HoldingsFile
    from erse_engine.config.settings import Settings
    from erse_engine.reports.targets import Portfolio
    from erse_engine.store.session import Session
    from erse_engine.store.tables.mandates import MandateEdition
    from erse_engine.store.tables.vintages import Timeline

log = logging.getLogger("erse_engine")


def chosen_portfolio(
    session: "Session",
    settings: "Settings",
    mandate: str | None,
    universe: str | None,
    estimator: str | None,
    month: str | None,
    edition: int | None = None,
) -> tuple["Timeline", "Portfolio"]:
    """The weights that the flags name, with the timeline of their universe.

    With nothing named, a configured mandate comes before the leveraged weights that it is there to tame.
    """
    as_of = flags.month_or_none(month)
    if mandate and (universe or estimator):
        raise SettingsError("A mandate has its own universe and estimator, so give --mandate alone.")
    if not (mandate or universe or estimator) and settings.mandates:
        if len(settings.mandates) > 1:
            raise SettingsError(f"Choose a --mandate ({', '.join(settings.mandates)}), or a --universe.")
        (mandate,) = settings.mandates
    if mandate:
        return _of_mandate(session, settings, mandate, as_of, edition)
    return _unconstrained(session, universe, estimator, as_of, edition)


def chosen_mandate(settings: "Settings", name: str | None) -> str:
    """By default the only one."""
    if not settings.mandates:
        raise SettingsError(
            "There is no mandate. Add a table [mandates.NAME] to erse.toml; `erse init` shows one."
        )
    if name is None and len(settings.mandates) > 1:
        raise SettingsError(f"Choose a --mandate ({', '.join(settings.mandates)}).")
    if name is not None and name not in settings.mandates:
        raise unknown_name("mandate", name, settings.mandates)
    return name or next(iter(settings.mandates))


def warn_of_alerts(session: "Session", universe: str) -> None:
    from erse_engine.store.tables import alerts

    for episode in alerts.current(session, [universe], only_open=True):
        if episode.current_severity == "critical" and not episode.is_quiet:
            log.warning("%s has a critical alert, %s. See `erse status`.", universe, episode.rule)


def warn_of_quotes(settings: "Settings", file: "HoldingsFile") -> None:
    """For a command that only reads, where old prices are no reason to stop."""
    from erse_engine.sources.reader.advice import log_notes

    if file.quotes:
        log_notes(file.quotes.path.name, file.quotes.notes)
        try:
            file.quotes.require_fresh(list(file.shares or ()), settings.alerts.stale_quotes_days)
        except DataError as error:
            log.warning("%s", error)


def warn_of_circumstances(
    session: "Session", timeline: "Timeline", portfolio: "Portfolio", *, newest: bool
) -> None:
    """Warn of alerts and breaches. For the `newest` weights, which people trade on, also of what has changed since."""
    from erse_engine.book.named_assets import ambiguous_names
    from erse_engine.store.tables import retirements

    universe, mandate = portfolio.universe, portfolio.mandate
    warn_of_alerts(session, universe)
    if portfolio.breaches:
        log.warning("These targets still break the mandate's limits: %s.", listed(portfolio.breaches))
    if not newest:
        return
    if universe in retirements.retired(session):
        log.warning("%s is retired, so these weights are no longer updated.", universe)
    today = timeline.latest.roster
    names = {name: today.names[portfolio.assets[name]] for name in portfolio.weights}
    if renamed := [f"{then} to {now}" for then, now in names.items() if then != now]:
        log.warning("Renamed since these weights were published: %s.", ", ".join(renamed))
    if mandate:
        for sentence in ambiguous_names(session, timeline, [mandate])[mandate.mandate]:
            log.warning("%s", sentence)
        _warn_of_other_orders(session, mandate, portfolio)


def _warn_of_other_orders(session: "Session", mandate: "MandateEdition", portfolio: "Portfolio") -> None:
    from erse_engine.store.tables import mandates, order_sets, rebalances

    sets = [found for found in order_sets.ever(session) if found.rebalance.mandate == mandate.mandate]
    last = next((found for found in reversed(sets) if found.state not in ("cancelled", "withdrawn")), None)
    if (
        last is None
        or last.rebalance.held_month < portfolio.held_month
        or last.rebalance.universe != portfolio.universe
    ):
        return
    ordered = {order.asset_id: order.solved_weight for order in rebalances.orders(session, last.rebalance)}
    targets = mandates.targets(session, mandate, portfolio.as_of, portfolio.as_of)
    if any(abs(ordered.get(row.asset_id, 0) - row.weight) > 1e-6 for row in targets):
        log.warning(
            "The last orders %s (%s) lead to other weights than these targets, so trading to the targets would undo "
            "them. See `erse orders`.",
            last.order_set,
            last.state,
        )


def heading(portfolio: "Portfolio") -> str:
    """The lines that say which weights these are."""
    age = age_in_months(portfolio.as_of)
    what = f"Mandate {portfolio.mandate.mandate}: targets" if portfolio.mandate else "Unconstrained weights"
    lines = [
        f"{what} from {portfolio.estimator} on {portfolio.universe}, based on {terminal.month(portfolio.as_of)} "
        f"({age} month{'' if age == 1 else 's'} ago), to hold in {terminal.month(portfolio.held_month)}.",
        portfolio.fallback_reason and f"This is the fallback, because {portfolio.fallback_reason}.",
        f"They are solved from {'real' if portfolio.live else 'simulated'} holdings."
        if portfolio.mandate
        else None,
        portfolio.note,
    ]
    return "\n".join(filter(None, lines))


def _unconstrained(
    session: "Session", universe: str | None, estimator: str | None, as_of: date | None, number: int | None
) -> tuple["Timeline", "Portfolio"]:
    from erse_engine.reports import restatements, targets
    from erse_engine.store.tables.vintages import load_timeline

    timeline = load_timeline(session, universe, number)
    portfolio = targets.unconstrained(session, timeline, estimator, as_of)
    if remark := restatements.of_universe(session, timeline.edition, portfolio.as_of):
        log.info("%s", remark)
    return timeline, portfolio


def stored_mandate(
    session: "Session", settings: "Settings", name: str, number: int | None = None
) -> "MandateEdition":
    from erse_engine.store.tables import editions, mandates

    stored = mandates.of_name(session, name)
    if not stored or (number is None and stored[-1].superseded_run_id):
        if name in settings.mandates:
            raise ErseError(f"Mandate {name} has no targets yet. `erse run` computes them.")
        raise unknown_name("mandate", name, mandates.current(session))
    if number is not None:
        editions.require_edition(f"Mandate {name}", number, len(stored))
    elif settings.mandates.get(name, stored[-1].settings).changed_from(stored[-1].settings):
        from erse_engine.book.mandate_plan import how_to_change

        advice = how_to_change(session, stored[-1])
        raise SettingsError(
            f"Mandate {name} has changed in erse.toml since its targets were computed. {advice}"
        )
    return stored[number - 1 if number else -1]


def _of_mandate(
    session: "Session", settings: "Settings", name: str, as_of: date | None, number: int | None
) -> tuple["Timeline", "Portfolio"]:
    from erse_engine.reports import restatements, targets
    from erse_engine.store.tables.vintages import load_timeline

    mandate = stored_mandate(session, settings, name, number)
    timeline = load_timeline(session, mandate.settings.universe, mandate.universe_edition)
    portfolio = targets.of_mandate(session, timeline, mandate, as_of)
    if as_of is None and number is None:
        _warn_if_not_current(settings, timeline, portfolio, name)
    if remark := restatements.of_mandate(session, mandate, portfolio.as_of):
        log.info("%s", remark)
    return timeline, portfolio


def _warn_if_not_current(
    settings: "Settings", timeline: "Timeline", portfolio: "Portfolio", name: str
) -> None:
    if (newest := timeline.edition.stored_month(None)) > portfolio.as_of:
        log.warning("Mandate %s has no targets for %s yet. See `erse status`.", name, f"{newest:%Y-%m}")
    if name in settings.mandates and settings.mandates[name].holdings and not portfolio.live:
        log.warning("These targets are from simulated holdings. `erse rebalance` solves from the real ones.")
