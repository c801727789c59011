"""The step `ingest_days`: store a universe's daily returns, beside the monthly ones that `ingest` has stored."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from erse_engine.days import Days
from erse_engine.errors import ErseError, some
from erse_engine.estimators.registry import DAILY
from erse_engine.monitoring.episodes import Finding
from erse_engine.months import add_months
from erse_engine.panel import Panel
from erse_engine.pipeline import reading, refusals
from erse_engine.pipeline.ingest import Intake
from erse_engine.pipeline.run import DAYS, Update
from erse_engine.sources.fetch import Download
from erse_engine.store import days
from erse_engine.store.days import Change, DailyVintage
from erse_engine.store.vintages import INPUTS

log = logging.getLogger(__name__)


def ingest_days(update: Update, intake: Intake, downloads: Sequence[Download]) -> None:
    """It writes nothing unless the files are sound, so that the update can go on without them."""
    plan, run, found = intake.plan, update.run, intake.returns
    stored = days.latest(update.session, plan.stored) if plan.stored else None
    run.input_hashes |= {file.name: got.sha256 for file, got in zip(plan.daily_files, downloads, strict=True)}
    if stored and (not downloads or (plan.continued and not _must_read(intake, downloads, stored))):
        _record(update, intake, stored, Change())
        return
    read, files = reading.read_days(
        plan.daily_files, downloads, plan.definition, run.readings, found.panel, found.roster.n_in_files
    )
    if stored and plan.guarded and plan.definition.files and (fault := refusals.older(stored.files, files)):
        raise refusals.refusal(update.universe, fault)
    for download in downloads:
        run.source.keep(download)
    assets = found.roster.columns[: found.roster.n_in_files]
    change = days.add(update.session, update.universe, run.run_id, read, assets)
    first, last = (add_months(day, 0) for day in read.dates[[0, -1]].tolist())
    if stored and (plan.continued or found.panel.first_month < max(file.first_month for file in found.files)):
        first = min(first, stored.first_month)
    _record(
        update, intake, DailyVintage(run.run_id, first, last, last, INPUTS.dump_json(files).decode()), change
    )
    if plan.continued and (change.largest or 0) > run.settings.alerts.revision:
        update.day_findings["material_revision"] = Finding(
            "warning",
            f"Past daily returns revised: {change.revised:,}, by up to {100 * (change.largest or 0):.2f} points. "
            f"Published months keep the old ones; `erse restate --universe {update.universe}` recomputes them.",
        )
    _judge_new_days(update, intake, read, stored.through if stored and plan.continued else None)


def _judge_new_days(update: Update, intake: Intake, read: Days, judged: date | None) -> None:
    """Those after the month `judged` or, the first time, those of the last year."""
    panel = intake.returns.panel.between(None, intake.through)
    start = max(0, panel.row(judged) + 1 if judged else len(panel.returns) - 12)
    doubts = _unlike_their_months(update.universe, panel, read, start), _spikes(panel, read, start)
    if message := " ".join(filter(None, doubts)):
        update.day_findings["unlike_days"] = Finding("warning", message)


def _unlike_their_months(universe: str, panel: Panel, read: Days, start: int) -> str | None:
    """A few are only logged."""
    checked = read.checked(panel.first_month, panel.returns[:, : read.returns.shape[1]])
    cells = [
        f"{panel.assets[c]} in {panel.month(start + r):%Y-%m}" for r, c in np.argwhere(checked.unlike[start:])
    ]
    if not cells:
        return None
    message = (
        f"These days do not add up to their month's return, which is used in their place: {some(cells)}."
    )
    log.info("%s: %s", universe, message)
    return message if (checked.faulty_months() >= start).any() else None


def _spikes(panel: Panel, read: Days, start: int) -> str | None:
    """The three months before `start` show what a usual move is."""
    recent = read.between(panel.month(start - 3), panel.last_month)
    spikes = [
        f"{panel.assets[column]} on {recent.dates[row]} ({recent.returns[row, column]:+.0%})"
        for row, column in (recent.spikes() if len(recent.dates) else ())
        if recent.dates[row + 1] >= np.datetime64(panel.month(start), "M")
    ]
    if not spikes:
        return None
    return f"These moves were undone the next day, as by a wrong price, and can distort the risk: {some(spikes)}."


def go_on_without(update: Update, intake: Intake, error: ErseError) -> None:
    """Daily files that fail hold up no other estimator. But `erse-daily` does not begin without them."""
    stored = days.latest(update.session, intake.plan.continued) if intake.plan.continued else None
    if stored is None and DAILY in intake.plan.definition.estimators:
        raise type(error)(f"{DAILY} needs the daily files. {error}") from None
    update.fail(DAYS, error)
    if stored:
        _record(update, intake, stored, Change())


def _must_read(intake: Intake, downloads: Sequence[Download], stored: DailyVintage) -> bool:
    """New monthly returns may bring assets whose days the same files have had all along."""
    now = [
        (file.name, file.options, got.sha256)
        for file, got in zip(intake.plan.daily_files, downloads, strict=True)
    ]
    then = [(file.name, file.options, file.sha256) for file in stored.files]
    return now != then or intake.returns.revision is not None


def _record(update: Update, intake: Intake, vintage: DailyVintage, change: Change) -> None:
    before = days.latest(update.session, intake.edition)
    now = replace(vintage, through=min(vintage.last_month, intake.through))
    if before is None or change.stored or replace(now, run_id=before.run_id) != before:
        days.add_vintage(update.session, intake.edition, replace(now, run_id=update.run.run_id), change)
    if now.through < intake.through:
        log.warning(
            "%s: the daily returns end in %s. erse-daily waits for the rest, and catches up when they come.",
            update.universe,
            f"{now.through:%Y-%m}",
        )
