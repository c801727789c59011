"""The part of the step `monitor` that is about mandates."""

from collections.abc import Sequence
from datetime import date
from itertools import takewhile

from erse_engine.monitoring.episodes import Episodes, Finding
from erse_engine.pipeline.rebalance import no_targets
from erse_engine.pipeline.run import REPORT, UPDATE, Update, mandate_subject
from erse_engine.portfolio.breaches import listed
from erse_engine.records import MandateMonth, Rebalance
from erse_engine.store import mandates, rebalances
from erse_engine.store.mandates import MandateEdition

Findings = Sequence[tuple[date, Finding | None]]


def judge_mandates(update: Update, episodes: Episodes, newest: date) -> None:
    stored, in_doubt = mandates.current(update.session), {}
    for name in update.mandates:
        if name in stored and stored[name].settings.universe == update.universe:
            _judge_mandate(update, episodes, stored[name])
            if doubts := mandates.doubts_about_bounds(update.session, stored[name]):
                advice = "Write the mandate with today's names, and restate it."
                in_doubt[name] = Finding("warning", " ".join([*doubts, advice]))
        update.observe_failure(episodes, mandate_subject(name))
    episodes.observe_all("bound_in_doubt", newest, in_doubt)
    episodes.observe_all("stale_holdings", newest, update.stale_holdings)
    # A mandate's alerts end when it leaves the settings.
    for rule in ("mandate_fallback", "limits_broken"):
        for name in sorted(episodes.open_subjects(rule) - update.mandates.keys()):
            episodes.observe(rule, newest, None, name)
    in_use = {UPDATE, REPORT, *map(mandate_subject, update.mandates)}
    for subject in sorted(episodes.open_subjects("failed_run") - in_use):
        episodes.observe("failed_run", newest, None, subject)


def _judge_mandate(update: Update, episodes: Episodes, mandate: MandateEdition) -> None:
    """Each month that this run solved, but of a whole history only what has lasted until now."""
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
        for as_of, finding in _lasting(findings) if mandate.run_id == run_id else findings:
            episodes.observe(rule, as_of, finding, subject)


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
        f"The targets for {month.held_month:%Y-%m} go as far towards the limits as they can, and still break them: "
        f"{listed(breaches)}.",
    )


def _lasting(findings: Findings) -> Findings:
    """The unbroken findings at the end or, if there are none, the last month."""
    count = len(list(takewhile(lambda month: month[1] is not None, reversed(findings))))
    return findings[-max(count, 1) :]
