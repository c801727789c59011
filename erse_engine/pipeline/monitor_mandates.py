"""The part of the step `monitor` that applies the rules of `monitoring/mandate_rules.py` to each mandate."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from datetime import date
from itertools import takewhile

from erse_engine.arrays import as_vector
from erse_engine.book import risk_figures
from erse_engine.book.mandate_walk import stored_constraints
from erse_engine.book.named_assets import ambiguous_names
from erse_engine.monitoring import mandate_rules
from erse_engine.monitoring.episodes import Episodes, Finding
from erse_engine.monitoring.mandate_rules import HeldNow
from erse_engine.monitoring.rule_kinds import MANDATE_RULES
from erse_engine.months import add_months
from erse_engine.optimizer.terms import WrittenTerms
from erse_engine.pipeline.rebalance import MandateResult
from erse_engine.pipeline.run import Update
from erse_engine.pipeline.universe_result import DAYS, REPORT, UPDATE, mandate_subject
from erse_engine.records import MandateMonth, Performance
from erse_engine.store.tables import mandate_risk, mandates, order_sets, rebalances, runs
from erse_engine.store.tables.mandates import MandateEdition
from erse_engine.store.tables.vintages import Timeline

Findings = Sequence[tuple[date, Finding | None]]


def judge_mandates(
    update: Update, episodes: Episodes, timeline: Timeline, results: Mapping[str, MandateResult]
) -> None:
    newest = timeline.edition.stored_month(None)
    stored = {
        name: mandate
        for name, mandate in mandates.current(update.session).items()
        if name in results and mandate.rests_on(timeline.edition)
    }
    for name, result in results.items():
        if name in stored:
            _judge_mandate(update, episodes, timeline, stored[name], result)
        episodes.observe_failure(mandate_subject(name), newest, result.failure)

    advice = "Write the mandate with today's names, and restate it."
    ambiguous = ambiguous_names(update.session, timeline, list(stored.values()))
    in_doubt = {
        name: Finding("warning", " ".join([*found, advice])) for name, found in ambiguous.items() if found
    }
    episodes.observe_all("bound_in_doubt", newest, in_doubt)
    stale = {name: result.stale_holdings for name, result in results.items() if result.stale_holdings}
    episodes.observe_all("stale_holdings", newest, stale)
    _judge_books(episodes, newest, results)
    _end_alerts_of_removed_mandates(update, episodes, newest)


def _judge_books(episodes: Episodes, newest: date, results: Mapping[str, MandateResult]) -> None:
    """A mandate that failed before its nav file was read leaves its episode as it is."""
    for name, result in results.items():
        if books := result.from_books:
            episodes.observe(
                "nav_in_doubt", newest, Finding("warning", books.trouble) if books.trouble else None, name
            )


def _end_alerts_of_removed_mandates(update: Update, episodes: Episodes, newest: date) -> None:
    subjects = {*update.mandates, *(f"{name} holdings" for name, m in update.mandates.items() if m.holdings)}
    for rule in sorted(MANDATE_RULES):
        for name in sorted(episodes.open_subjects(rule) - subjects):
            episodes.observe(rule, newest, None, name)
    in_use = {UPDATE, DAYS, REPORT, *map(mandate_subject, update.mandates)}
    for subject in sorted(episodes.open_subjects("failed_run") - in_use):
        episodes.observe_failure(subject, newest, None)


def _judge_mandate(
    update: Update, episodes: Episodes, timeline: Timeline, mandate: MandateEdition, result: MandateResult
) -> None:
    """Judge each month that was solved since the universe's last run, as by `erse rebalance`, or else the newest."""
    run_id = update.run.run_id
    last_run = runs.last_before(update.session, update.universe, run_id)
    stored = mandates.months(update.session, mandate)
    months = [month for month in stored if month.run_id > last_run] or stored[-1:]
    judged = [month.as_of for month in (months[-1:] if _is_restated(update, mandate) else months)]
    is_first_run = mandate.run_id == run_id and mandate.number == 1
    with episodes.as_history() if is_first_run else nullcontext():
        _judge_targets(update, episodes, mandate, months)
        _judge_losses(
            update,
            episodes,
            timeline,
            mandate,
            judged,
            result.from_books.replaced if result.from_books else (),
        )
        _judge_risk(update, episodes, mandate, judged, result.held_now)
    _judge_absent_assets(update, episodes, timeline, mandate, stored[-1], result.written)


def _judge_absent_assets(
    update: Update,
    episodes: Episodes,
    timeline: Timeline,
    mandate: MandateEdition,
    month: MandateMonth,
    written: WrittenTerms | None,
) -> None:
    """The terms are judged as they are `written` now, while there is time to correct them."""
    if month.reason:
        return
    session, name, as_of = update.session, mandate.mandate, month.as_of
    stored = stored_constraints(session, timeline, mandate, month)
    made = [past for past in rebalances.of_mandate(session, name, update.universe) if past.as_of == as_of]
    orders = rebalances.orders(session, made[-1]) if made else []
    held = as_vector({order.asset_id: order.current_weight for order in orders}, timeline.n_assets)
    terms, upcoming = (written.at(m) if written else stored.terms for m in (as_of, add_months(as_of, 1)))
    episodes.observe(
        "unknown_assets", as_of, mandate_rules.unknown_assets(terms, upcoming, stored.market, held), name
    )

    # Open orders from before a restatement still sell what they did, even if it could be held by now.
    if made and not rebalances.latest(session, mandate, as_of) and name in order_sets.still_open(session):
        return
    sold = as_vector({o.asset_id: o.current_weight for o in orders if o.trade_weight}, timeline.n_assets)
    episodes.observe_event(
        "young_assets_sold", as_of, mandate_rules.young_assets_sold(stored.market, sold), name
    )


def _judge_targets(
    update: Update, episodes: Episodes, mandate: MandateEdition, months: Sequence[MandateMonth]
) -> None:
    """Of a restated history, only what has lasted until now raises an alert."""
    name = mandate.mandate
    solved = [month for month in months if not month.reason]
    latest = rebalances.latest(update.session, mandate, months[-1].as_of)
    fallbacks = [(month.as_of, mandate_rules.fallback(month)) for month in solved]
    breaches = [(month.as_of, mandate_rules.targets_break_limits(month, latest)) for month in solved]
    # A month from before a failure says nothing about its end.
    failed_since = episodes.opened_as_of("failed_run", mandate_subject(name)) or date.min
    own = [month for month in months if month.run_id == update.run.run_id and month.as_of >= failed_since]
    failures = [(month.as_of, _failure(name, month)) for month in own]
    for rule, subject, findings in (
        ("mandate_fallback", name, fallbacks),
        ("limits_broken", name, breaches),
        ("failed_run", mandate_subject(name), failures),
    ):
        for as_of, finding in _lasting(findings) if _is_restated(update, mandate) else findings:
            episodes.observe(rule, as_of, finding, subject)


def _judge_losses(
    update: Update,
    episodes: Episodes,
    timeline: Timeline,
    mandate: MandateEdition,
    judged: Sequence[date],
    replaced: Sequence[Performance],
) -> None:
    """A return from the books that has `replaced` an earlier month's alerts if it shows a loss that that one hid."""
    session, thresholds = update.session, update.run.settings.alerts
    has_holdings = update.mandates[mandate.mandate].holdings is not None
    forecasts = {risk.as_of: risk for risk in mandate_risk.stored(session, mandate)}
    outcomes = {held.held_month: held for held in mandates.performance(session, mandate)}
    made = rebalances.of_mandate(session, mandate.mandate, update.universe)
    values = {rebalance.rebalance_id: rebalance.value for rebalance in made}
    opening_values = {
        month.as_of: values.get(month.opening_id or 0) for month in mandates.months(session, mandate)
    }

    def loss(held: Performance | None) -> Finding | None:
        if held is None or held.realized_return >= 0 or held.as_of not in forecasts:
            return None
        forecast = forecasts[held.as_of]
        if held.live and not held.assumed:
            forecast = risk_figures.of_what_was_held(session, timeline, mandate, held)
        return mandate_rules.loss(
            held, forecast, opening_values[held.as_of], thresholds, has_holdings=has_holdings
        )

    earlier = [] if _is_restated(update, mandate) else [row for row in replaced if row.held_month < judged[0]]
    late = [row.held_month for row in earlier if loss(outcomes[row.held_month]) and not loss(row)]
    for as_of in (*late, *judged):
        episodes.observe_event("mandate_loss", as_of, loss(outcomes.get(as_of)), mandate.mandate)


def _judge_risk(
    update: Update,
    episodes: Episodes,
    mandate: MandateEdition,
    judged: Sequence[date],
    held_now: HeldNow | None,
) -> None:
    name = mandate.mandate
    settings = update.mandates[name]
    of_targets = {
        risk.as_of: mandate_rules.risks("targets", risk.volatility, risk.tracking_error)
        for risk in mandate_risk.stored(update.session, mandate)
    }
    for as_of in judged:
        now, before = of_targets.get(as_of, {}), of_targets.get(add_months(as_of, -1), {})
        if held_now and as_of == judged[-1]:
            now = now | mandate_rules.risks("real holdings", held_now.volatility, held_now.tracking_error)
            before = before | _held_before(update, name, as_of)
        # What is not known about the real holdings cannot end an alert about them.
        may_end = held_now is not None or settings.holdings is None
        if (jump := mandate_rules.risk_jump(now, before, update.run.settings.alerts)) or may_end:
            episodes.observe_event("risk_jump", as_of, jump, name)
        if (above := mandate_rules.risk_above_limit(now, settings)) or may_end:
            episodes.observe("risk_above_limit", as_of, above, name)
    if held_now:
        episodes.observe(
            "limits_broken", judged[-1], mandate_rules.holdings_break_limits(held_now), f"{name} holdings"
        )


def _held_before(update: Update, name: str, as_of: date) -> dict[str, float]:
    """The risk of the real holdings at their last rebalance before this month or, without one, at the first."""
    made = rebalances.of_mandate(update.session, name, update.universe)
    if not made:
        return {}
    earlier = [past for past in made if past.as_of < as_of]
    past = earlier[-1] if earlier else made[0]
    return mandate_rules.risks("real holdings", past.holdings_volatility, past.holdings_tracking_error)


def _is_restated(update: Update, mandate: MandateEdition) -> bool:
    return mandate.run_id == update.run.run_id and mandate.number > 1


def _failure(name: str, month: MandateMonth) -> Finding | None:
    return Finding("critical", f"Mandate {name}: {mandate_rules.no_targets(month)}") if month.reason else None


def _lasting(findings: Findings) -> Findings:
    """The unbroken findings at the end or, if there are none, the last month."""
    count = len(list(takewhile(lambda month: month[1] is not None, reversed(findings))))
    return findings[-max(count, 1) :]
