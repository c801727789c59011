"""The part of the step `monitor` that is about mandates."""

from collections.abc import Sequence
from contextlib import nullcontext
from datetime import date
from itertools import takewhile

from erse_engine.monitoring import mandate_rules
from erse_engine.monitoring.episodes import MANDATE_RULES, Episodes, Finding
from erse_engine.months import add_months
from erse_engine.pipeline.rebalance import no_targets
from erse_engine.pipeline.run import REPORT, UPDATE, Update, mandate_subject
from erse_engine.portfolio.breaches import listed
from erse_engine.records import MandateMonth, Rebalance
from erse_engine.store import mandate_risk, mandates, rebalances
from erse_engine.store.mandates import MandateEdition

Findings = Sequence[tuple[date, Finding | None]]


def judge_mandates(update: Update, episodes: Episodes, newest: date) -> None:
    stored, in_doubt = mandates.current(update.session), {}
    for name in update.mandates:
        if name in stored and stored[name].settings.universe == update.universe:
            is_new = (stored[name].number, stored[name].run_id) == (1, update.run.run_id)
            with episodes.as_history() if is_new else nullcontext():
                _judge_mandate(update, episodes, stored[name])
                _judge_risk(update, episodes, stored[name])
            if doubts := mandates.doubts_about_bounds(update.session, stored[name]):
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
    in_use = {UPDATE, REPORT, *map(mandate_subject, update.mandates)}
    for subject in sorted(episodes.open_subjects("failed_run") - in_use):
        episodes.observe("failed_run", newest, None, subject)


def _judge_mandate(update: Update, episodes: Episodes, mandate: MandateEdition) -> None:
    """Each month that this run solved, but of a restated history only what has lasted until now."""
    name, run_id = mandate.mandate, update.run.run_id
    months = mandates.months(update.session, mandate)
    months = [month for month in months if month.run_id == run_id] or months[-1:]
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


def _judge_risk(update: Update, episodes: Episodes, mandate: MandateEdition) -> None:
    """Each month that this run solved, but of a restated history, or without any, the last."""
    session, name, run_id = update.session, mandate.mandate, update.run.run_id
    thresholds, months = update.run.settings.alerts, mandates.months(session, mandate)
    judged = [m for m in months if m.run_id == run_id and not _is_restated(update, mandate)] or months[-1:]
    risks = {risk.as_of: risk for risk in mandate_risk.stored(session, mandate)}
    outcomes = {held.held_month: held for held in mandates.performance(session, mandate)}
    values = {made.rebalance_id: made.value for made in rebalances.of_mandate(session, name, update.universe)}
    opening_values = {month.as_of: values.get(month.opening_id or 0) for month in months}
    held_now = update.held_now.get(name)
    # What is not known about the real holdings cannot end an alert about them.
    unknown = update.mandates[name].holdings is not None and held_now is None
    for month in judged:
        as_of, held, loss = month.as_of, outcomes.get(month.as_of), None
        if held and held.as_of in risks:
            loss = mandate_rules.loss(held, risks[held.as_of], opening_values[held.as_of], thresholds)
        episodes.observe_event("mandate_loss", as_of, loss, name)
        real, before = held_now if month is months[-1] else None, risks.get(add_months(as_of, -1))
        if now := risks.get(as_of):
            for rule, finding in (
                ("risk_jump", mandate_rules.risk_jump(before, now, real, thresholds) if before else None),
                ("risk_above_limit", mandate_rules.risk_above_limit(now, real, update.mandates[name])),
            ):
                if finding or not unknown:
                    episodes.observe(rule, as_of, finding, name)
    if held_now:
        finding = mandate_rules.holdings_break_limits(held_now)
        episodes.observe("limits_broken", months[-1].as_of, finding, f"{name} holdings")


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
        mandate_rules.size_of(breaches),
    )


def _lasting(findings: Findings) -> Findings:
    """The unbroken findings at the end or, if there are none, the last month."""
    count = len(list(takewhile(lambda month: month[1] is not None, reversed(findings))))
    return findings[-max(count, 1) :]
