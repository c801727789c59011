"""Everything that a universe's page shows. For an earlier month, that is only what was known then."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from erse_engine.config.settings import Thresholds
from erse_engine.evaluation.walk_forward import recipe_for, walk_forward
from erse_engine.monitoring.facts import Facts, facts_by_month
from erse_engine.monitoring.notices import urgency
from erse_engine.monitoring.universe_rules import RULES
from erse_engine.records import Diagnostics, EstimatorMonth, Performance
from erse_engine.reports import charts, positions, restatements
from erse_engine.reports.ranking import Ranking, rank_estimators
from erse_engine.store.session import Session
from erse_engine.store.tables import alerts, daily_returns, history, retirements, returns
from erse_engine.store.tables.alerts import Alert
from erse_engine.store.tables.mandates import MandateEdition
from erse_engine.store.tables.vintages import Timeline
from erse_engine.universes.departures import departures
from erse_engine.universes.window_volatilities import window_volatilities
from erse_engine.universes.zeroed_gaps import too_many_zeros

VINTAGES_SHOWN = 6


@dataclass(frozen=True)
class OpenAlert:
    rule: str
    subject: str
    current_severity: str
    opened_as_of: date
    message: str
    muted: bool

    @property
    def is_quiet(self) -> bool:
        return self.muted


def gather(
    session: Session,
    timeline: Timeline,
    mandates: Sequence[MandateEdition],
    as_of: date,
    thresholds: Thresholds,
) -> dict[str, object]:
    edition = timeline.edition
    definition, lead = edition.definition, edition.definition.lead
    diagnostics = history.diagnostics(session, edition, last=as_of)
    estimates = history.estimates(session, edition, last=as_of)
    performance = history.performance(session, edition, as_of)
    departed = departures(session, timeline, as_of, as_of)
    (facts,) = facts_by_month(
        diagnostics[-1:],
        estimates,
        performance,
        departed,
        definition,
        {m.settings.estimator for m in mandates},
        window_volatilities(session, timeline),
        too_many_zeros(session, edition, as_of, as_of),
    )
    used, all_days = timeline.of(as_of), daily_returns.vintages(session, edition)
    daily = daily_returns.serving(all_days, as_of) or next(reversed(all_days), None)
    panel = returns.of_vintage(session, edition.universe, used.name)
    (month,) = walk_forward(panel.returns, recipe_for(definition, ["ew"]), panel.rows(as_of, as_of))
    window, assets = month.window, [panel.assets[column] for column in month.selection.seasoned]

    held = {m.mandate: positions.of_mandate(session, timeline, m, as_of) for m in mandates}
    portfolios = [found for found in held.values() if found]
    portfolios.append(positions.unconstrained(session, timeline, facts.estimates, facts.performance))

    episodes = [e for e in alerts.of_edition(session, edition) if e.opened_as_of <= as_of]
    is_newest = as_of == edition.newest
    known = [vintage for vintage in timeline.vintages if is_newest or vintage.run_id <= used.run_id]
    remarks = restatements.remarks(session, edition, mandates, as_of)
    if edition.universe in retirements.retired(session):
        remarks.append(f"{edition.universe} is retired: it gets no more updates or alerts.")
    remarks += [f"Mandate {name} has no targets for this month." for name, found in held.items() if not found]
    open_alerts: Sequence[Alert | OpenAlert] = (
        [e for e in episodes if not e.resolved_as_of]
        if is_newest
        else _open_then(episodes, facts, thresholds)
    )
    ranking = rank_estimators(estimates, performance)
    has_pairs = window is not None and window.n_assets > 1
    has_forecast = any(row.predicted_variance for row in facts.estimates)
    return {
        "edition": edition,
        "definition": definition,
        "mandates": mandates,
        "remarks": remarks,
        "as_of": as_of,
        "is_newest": is_newest,
        "month": diagnostics[-1],
        "previous_month": diagnostics[-2] if len(diagnostics) > 1 else None,
        "n_breach_months": sum(row.severity is not None for row in diagnostics),
        "n_months": len(diagnostics),
        "n_episodes": sum(e.rule == "positive_correlation" for e in episodes),
        "open_alerts": sorted(
            open_alerts, key=lambda e: urgency(e.rule, str(e.current_severity), has_mandates=bool(mandates))
        ),
        "just_resolved": sorted({e.rule for e in episodes if e.resolved_as_of == as_of and e.rule in RULES}),
        "portfolios": portfolios,
        "ranking": ranking,
        "by_breach": _by_breach(lead, ranking, diagnostics, estimates, performance),
        "charts": {
            "wealth": {
                p.title: charts.wealth_and_drawdown(p.realized) for p in portfolios[:-1] if p.realized
            },
            "correlations": charts.correlations(diagnostics) if has_pairs else None,
            "floor": charts.floor(diagnostics, thresholds)
            if lead == "erse" and diagnostics[-1].floor
            else None,
            "heat_map": charts.heat_map(window, assets) if window and has_pairs else None,
            "forecast": charts.forecast(lead, facts.estimates, facts.performance) if has_forecast else None,
            "bias": charts.bias(lead, facts.performance)
            if any(r.bias_statistic for r in facts.performance)
            else None,
            "conditions": charts.condition_numbers(estimates),
            "spectrum": charts.spectrum(window, definition.delta) if window and has_pairs else [],
        },
        "used": used,
        "files": used.files,
        "daily_files": daily.files if daily and definition.files else [],
        "revisions": [a for a in reversed(known) if a.revised_returns is not None][:VINTAGES_SHOWN],
        "excluded": {row.asset: row.reason for row in history.exclusions(session, edition, as_of, as_of)},
        "young": history.young_assets(session, edition, as_of, as_of),
        "n_fills": len(history.fills(session, edition, as_of, as_of, "window")),
        "thresholds": thresholds,
    }


def _open_then(episodes: Sequence[Alert], facts: Facts, thresholds: Thresholds) -> list[OpenAlert]:
    """An episode's stored message is from its last month, so the rule words it again for this one."""
    found = []
    for episode in episodes:
        if episode.rule in RULES and facts.diagnostics.as_of < (episode.resolved_as_of or date.max):
            finding = RULES[episode.rule](facts, thresholds, frozenset([episode.subject])).get(
                episode.subject
            )
            severity, message = (
                (finding.severity, finding.message)
                if finding
                else ("warning", "Raised under other thresholds.")
            )
            opened, muted = episode.opened_as_of, episode.muted
            found.append(OpenAlert(episode.rule, episode.subject, severity, opened, message, muted))
    return sorted(found, key=lambda alert: alert.current_severity)


def _by_breach(
    lead: str,
    ranking: Ranking,
    diagnostics: Sequence[Diagnostics],
    estimates: Mapping[str, Sequence[EstimatorMonth]],
    performance: Mapping[str, Sequence[Performance]],
) -> dict[str, object] | None:
    """The lead against the best benchmark, by whether the window that set the weights broke the assumption."""
    ranked = [entry.estimator for entry in ranking.entries if entry.variance is not None]
    benchmark = next((name for name in ranked if name != lead and not name.startswith("erse")), None)
    if benchmark is None or lead not in ranked:
        return None
    pair = {name: estimates[name] for name in (lead, benchmark)}
    rows = []
    for label, breached in (("Assumption held", False), ("Assumption broken", True)):
        part = rank_estimators(
            pair, performance, only={row.as_of for row in diagnostics if bool(row.severity) == breached}
        )
        variances = {entry.estimator: entry.variance for entry in part.entries}
        rows.append((label, len(part.months), variances[lead], variances[benchmark]))
    return {"benchmark": benchmark, "rows": rows}
