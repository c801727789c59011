"""Everything that a universe's page shows. For an earlier month, that is only what was known then."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from erse_engine.config.settings import Thresholds
from erse_engine.monitoring.facts import Facts, facts_by_month
from erse_engine.monitoring.rules import RULES
from erse_engine.reports import charts, positions
from erse_engine.reports.ranking import Ranking, rank_estimators
from erse_engine.store import alerts, history, mandates, vintages
from erse_engine.store.editions import Edition
from erse_engine.store.replay import replay
from erse_engine.store.session import Row, Session

VINTAGES_SHOWN = 6


@dataclass(frozen=True)
class OpenAlert:
    rule: str
    subject: str
    current_severity: str
    opened_as_of: date
    message: str


def gather(session: Session, edition: Edition, as_of: date, thresholds: Thresholds) -> dict[str, object]:
    definition, lead = edition.definition, edition.definition.lead
    diagnostics = history.diagnostics(session, edition, last=as_of)
    estimates, performance = (
        history.estimates(session, edition, as_of),
        history.performance(session, edition, as_of),
    )
    (facts,) = facts_by_month(
        diagnostics[-1:], estimates, performance, history.departures(session, edition), lead
    )
    panel, month = replay(session, edition, as_of, [lead])
    window, assets = month.window, [panel.assets[column] for column in month.selection.included]

    own_mandates = [m for m in mandates.current(session).values() if m.settings.universe == edition.universe]
    portfolios = [found for m in own_mandates if (found := positions.of_mandate(session, m, as_of))]
    portfolios.append(positions.unconstrained(session, edition, panel, facts.estimates, facts.performance))

    episodes = [e for e in alerts.episodes(session, [edition.universe]) if e.opened_as_of <= as_of]
    is_newest = as_of == edition.newest
    adoptions = [
        a for a in vintages.adoptions(session, edition) if is_newest or a.run_id <= facts.estimates[-1].run_id
    ]
    used = next(a for a in reversed(adoptions) if a.run_id <= facts.estimates[-1].run_id)
    ranking = rank_estimators(estimates, performance)
    has_pairs = window is not None and window.n_assets > 1
    has_forecast = any(row.predicted_variance for row in facts.estimates)
    return {
        "edition": edition,
        "definition": definition,
        "as_of": as_of,
        "is_newest": is_newest,
        "month": diagnostics[-1],
        "previous_month": diagnostics[-2] if len(diagnostics) > 1 else None,
        "n_breach_months": sum(row.severity is not None for row in diagnostics),
        "n_months": len(diagnostics),
        "n_episodes": sum(e.rule == "positive_correlation" for e in episodes),
        "open_alerts": [e for e in episodes if not e.resolved_as_of]
        if is_newest
        else _open_then(episodes, facts, thresholds),
        "just_resolved": sorted({e.rule for e in episodes if e.resolved_as_of == as_of and e.rule in RULES}),
        "portfolios": portfolios,
        "ranking": ranking,
        "by_breach": _by_breach(lead, ranking, diagnostics, estimates, performance),
        "charts": {
            "correlations": charts.correlations(diagnostics) if has_pairs else None,
            "heat_map": charts.heat_map(window, assets) if window and has_pairs else None,
            "forecast": charts.forecast(lead, facts.estimates, facts.performance) if has_forecast else None,
            "bias": charts.bias(lead, facts.performance)
            if any(r.bias_statistic for r in facts.performance)
            else None,
            "conditions": charts.condition_numbers(history.by_estimator(estimates)),
            "spectrum": charts.spectrum(window, definition.delta) if window and has_pairs else [],
        },
        "used": used,
        "files": vintages.input_files(used),
        "revisions": [a for a in reversed(adoptions) if a.revised_returns is not None][:VINTAGES_SHOWN],
        "excluded": history.exclusions(session, edition, as_of),
        "n_fills": history.count_fills(session, edition, as_of),
        "thresholds": thresholds,
    }


def _open_then(episodes: Sequence[Row], facts: Facts, thresholds: Thresholds) -> list[OpenAlert]:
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
            found.append(OpenAlert(episode.rule, episode.subject, severity, episode.opened_as_of, message))
    return sorted(found, key=lambda alert: alert.current_severity)


def _by_breach(
    lead: str,
    ranking: Ranking,
    diagnostics: Sequence[Row],
    estimates: Sequence[Row],
    performance: Sequence[Row],
) -> dict[str, object] | None:
    """The lead against the best benchmark, by whether the window that set the weights broke the assumption."""
    ranked = [entry.estimator for entry in ranking.entries if entry.variance is not None]
    benchmark = next((name for name in ranked if name != lead and not name.startswith("erse")), None)
    if benchmark is None or lead not in ranked:
        return None
    pair = [[row for row in rows if row.estimator in (lead, benchmark)] for rows in (estimates, performance)]
    rows = []
    for label, breached in (("Assumption held", False), ("Assumption broken", True)):
        part = rank_estimators(
            pair[0], pair[1], only={row.as_of for row in diagnostics if bool(row.severity) == breached}
        )
        variances = {entry.estimator: entry.variance for entry in part.entries}
        rows.append((label, len(part.months), variances[lead], variances[benchmark]))
    return {"benchmark": benchmark, "rows": rows}
