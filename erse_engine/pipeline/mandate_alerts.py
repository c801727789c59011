"""The part of the step `monitor` that is about mandates."""

from collections.abc import Sequence
from contextlib import nullcontext
from datetime import date
from itertools import takewhile

from erse_engine.monitoring import mandate_rules
from erse_engine.monitoring.episodes import MANDATE_RULES, Episodes, Finding
from erse_engine.months import add_months
from erse_engine.pipeline.rebalance import no_targets
from erse_engine.pipeline.run import DAYS, REPORT, UPDATE, Update, mandate_subject
from erse_engine.portfolio.breaches import listed
from erse_engine.records import MandateMonth, Rebalance
from erse_engine.store import mandate_risk, mandates, rebalances, runs
from erse_engine.store.doubts import doubts_about_bounds
from erse_engine.store.mandates import MandateEdition

Findings = Sequence[tuple[date, Finding | None]]


def judge_mandates(update: Update, episodes: Episodes, newest: date) -> None:
    stored, in_doubt = mandates.current(update.session), {}
    for name in update.mandates:
        if name in stored and stored[name].settings.universe == update.universe:
            _judge_mandate(update, episodes, stored[name])
            if doubts := doubts_about_bounds(update.session, stored[name]):
                advice = "Write the mandate with today's names, and restate it."
                in_doubt[name] = Finding("warning", " ".join([*doubts, advice]))
        update.observe_failure(episodes, mandate_subject(name))
    episodes.observe_all("bound_in_doubt", newest, in_doubt)
    episodes.observe_all("stale_holdings", newest, update.stale_holdings)
    # A mandate's alerts end when it leaves the settings.
    subjects = {*update.mandates, *(f"{name} holdings" for name, m in update.mandates.items() if m.holdings)}
    for rule in sorted(MANDATE_RULES):
        for name in sorted(episodes.open_subjects(rule) - subjects):
            episodes.observe(rule, newest, None, name)
    in_use = {UPDATE, DAYS, REPORT, *map(mandate_subject, update.mandates)}
    for subject in sorted(episodes.open_subjects("failed_run") - in_use):
        episodes.observe("failed_run", newest, None, subject)


def _judge_mandate(update: Update, episodes: Episodes, mandate: MandateEdition) -> None:
    """Each month that was solved since the universe's last run, as by `erse rebalance`, or else the newest."""
    run_id, months = update.run.run_id, mandates.months(update.session, mandate)
    last_run = runs.last_before(update.session, update.universe, run_id)
    months = [month for month in months if month.run_id > last_run] or months[-1:]
    judged = [month.as_of for month in (months[-1:] if _is_restated(update, mandate) else months)]
    with episodes.as_history() if (mandate.number, mandate.run_id) == (1, run_id) else nullcontext():
        _judge_targets(update, episodes, mandate, months)
        _judge_losses(update, episodes, mandate, judged)
        _judge_risk(update, episodes, mandate, judged)


def _judge_targets(
    update: Update, episodes: Episodes, mandate: MandateEdition, months: Sequence[MandateMonth]
) -> None:
    """Of a restated history, only what has lasted until now."""
    name, run_id = mandate.mandate, update.run.run_id
    solved = [month for month in months if not month.reason]
    latest = rebalances.latest(update.session, mandate, months[-1].as_of)
    failures = [
        (month.as_of, Finding("critical", f"Mandate {name}: {no_targets(month)}") if month.reason else None)
        for month in months
        if month.run_id == run_id
    ]
    for rule, subject, findings in (
        ("mandate_fallback", name, [(month.as_of, _fallback(month)) for month in solved]),
        ("limits_broken", name, [(month.as_of, _limits_broken(month, latest)) for month in solved]),
        ("failed_run", mandate_subject(name), failures),
    ):
        for as_of, finding in _lasting(findings) if _is_restated(update, mandate) else findings:
            episodes.observe(rule, as_of, finding, subject)


def _judge_losses(
    update: Update, episodes: Episodes, mandate: MandateEdition, judged: Sequence[date]
) -> None:
    session, thresholds = update.session, update.run.settings.alerts
    forecasts = {risk.as_of: risk for risk in mandate_risk.stored(session, mandate)}
    outcomes = {held.held_month: held for held in mandates.performance(session, mandate)}
    values = {
        made.rebalance_id: made.value
        for made in rebalances.of_mandate(session, mandate.mandate, update.universe)
    }
    opening_values = {
        month.as_of: values.get(month.opening_id or 0) for month in mandates.months(session, mandate)
    }
    for as_of in judged:
        loss = None
        if (held := outcomes.get(as_of)) and held.realized_return < 0 and held.as_of in forecasts:
            is_known = held.live and not held.assumed
            forecast = mandate_risk.of_held(session, mandate, held) if is_known else forecasts[held.as_of]
            loss = mandate_rules.loss(held, forecast, opening_values[held.as_of], thresholds)
        episodes.observe_event("mandate_loss", as_of, loss, mandate.mandate)


def _judge_risk(update: Update, episodes: Episodes, mandate: MandateEdition, judged: Sequence[date]) -> None:
    name, settings, held_now = (
        mandate.mandate,
        update.mandates[mandate.mandate],
        update.held_now.get(mandate.mandate),
    )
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
    earlier = [past for past in made if past.as_of < as_of][-1:] or made[:1]
    return {
        figure: value
        for past in earlier
        for figure, value in mandate_rules.risks(
            "real holdings", past.holdings_volatility, past.holdings_tracking_error
        ).items()
    }


def _is_restated(update: Update, mandate: MandateEdition) -> bool:
    return mandate.run_id == update.run.run_id and mandate.number > 1


def _fallback(month: MandateMonth) -> Finding | None:
    message = f"The targets of {month.as_of:%Y-%m} use {month.estimator}, because {month.fallback_reason}."
    return Finding("warning", message) if month.fallback_reason else None


def _limits_broken(month: MandateMonth, latest: Rebalance | None) -> Finding | None:
    """Orders on request take the place of a live month's targets, and stand beside simulated ones."""
    breaches = month.breaches
    if latest and latest.as_of == month.as_of and (month.live or latest.breaches):
        breaches = latest.breaches
    if not breaches:
        return None
    return Finding(
        "warning",
        f"The targets for {month.held_month:%Y-%m} come as near to the limits as they can, and still break them: "
        f"{listed(breaches)}.",
        mandate_rules.sizes_of(breaches),
    )


def _lasting(findings: Findings) -> Findings:
    """The unbroken findings at the end or, if there are none, the last month."""
    count = len(list(takewhile(lambda month: month[1] is not None, reversed(findings))))
    return findings[-max(count, 1) :]
