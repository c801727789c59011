"""The step `ingest_days`: store a universe's daily returns, beside the monthly ones that `ingest` has stored."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from erse_engine.days import Days
from erse_engine.errors import ErseError
from erse_engine.estimators.registry import DAILY
from erse_engine.monitoring import daily_rules
from erse_engine.monitoring.episodes import Finding
from erse_engine.months import add_months
from erse_engine.pipeline.ingest import Intake
from erse_engine.pipeline.run import Update
from erse_engine.sources import universe_returns, vintage_checks
from erse_engine.sources.input_file import INPUTS, InputFile
from erse_engine.sources.library import Download
from erse_engine.sources.wanted_files import are_unchanged
from erse_engine.store.tables import daily_returns
from erse_engine.store.tables.daily_returns import Change, DailyVintage
from erse_engine.universes.daily_changes import store_changes

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class DailyIntake:
    """What `ingest_days` found: `findings` by alert rule, or the `failure` of the daily files."""

    findings: Mapping[str, Finding | None] = field(default_factory=dict)
    failure: str | None = None


def ingest_days(update: Update, intake: Intake, downloads: Sequence[Download]) -> DailyIntake:
    """This writes nothing unless the files are sound, so that the update can go on without them."""
    plan, run = intake.plan, update.run
    stored = daily_returns.latest(update.session, plan.stored.edition) if plan.stored else None
    run.record_inputs(plan.daily_files, downloads)
    if stored and (not downloads or (plan.continued and not _must_read(intake, downloads, stored))):
        _record(update, intake, stored, Change())
        return DailyIntake()

    panel, roster = intake.returns.panel, intake.returns.roster
    days, files = universe_returns.read_days(
        plan.daily_files, downloads, plan.definition, run.readings, panel, roster.n_in_files
    )
    is_guarded = plan.guarded and plan.definition.files
    if stored and is_guarded and (fault := vintage_checks.older(stored.files, files)):
        raise vintage_checks.refusal(update.universe, fault)
    for download in downloads:
        run.source.keep(download)
    assets = roster.columns[: roster.n_in_files]
    change = store_changes(update.session, update.universe, run.run_id, days, assets)
    _record(update, intake, _new_vintage(update, intake, days, files, stored), change)

    judged = stored.through if stored and plan.continued else None
    findings = {
        "unlike_days": daily_rules.unlike_days(
            update.universe, panel.between(None, intake.through), days, judged
        )
    }
    if plan.continued:
        findings["material_revision"] = daily_rules.material_revision(
            update.universe, change.revised, change.largest or 0, run.settings.alerts.revision
        )
    return DailyIntake(findings)


def go_on_without(update: Update, intake: Intake, error: ErseError) -> DailyIntake:
    """Daily files that fail hold up no other estimator. But `erse-daily` does not begin without them."""
    continued = intake.plan.continued
    stored = daily_returns.latest(update.session, continued) if continued else None
    if stored is None and DAILY in intake.plan.definition.estimators:
        raise type(error)(f"{DAILY} needs the daily files. {error}") from None
    failure = update.run.record_failure(f"Days of {update.universe}", error)
    if stored:
        _record(update, intake, stored, Change())
    return DailyIntake(failure=failure)


def _must_read(intake: Intake, downloads: Sequence[Download], stored: DailyVintage) -> bool:
    """New monthly returns may bring assets whose days the same files have had all along."""
    has_new_returns = intake.returns.revision is not None
    return has_new_returns or not are_unchanged(intake.plan.daily_files, downloads, stored.files)


def _new_vintage(
    update: Update, intake: Intake, days: Days, files: list[InputFile], stored: DailyVintage | None
) -> DailyVintage:
    """Stored days before the files' first month stay in use wherever the stored months do."""
    first, last = (add_months(day, 0) for day in days.dates[[0, -1]].tolist())
    monthly = intake.returns
    joins_stored_months = monthly.panel.first_month < max(file.first_month for file in monthly.files)
    if stored and (intake.plan.continued or joins_stored_months):
        first = min(first, stored.first_month)
    return DailyVintage(update.run.run_id, first, last, last, INPUTS.dump_json(files).decode())


def _record(update: Update, intake: Intake, vintage: DailyVintage, change: Change) -> None:
    before = daily_returns.latest(update.session, intake.edition)
    now = replace(vintage, through=min(vintage.last_month, intake.through))
    if before is None or change.stored or replace(now, run_id=before.run_id) != before:
        daily_returns.add_vintage(
            update.session, intake.edition, replace(now, run_id=update.run.run_id), change
        )
    if now.through < intake.through:
        log.warning(
            "%s: the daily returns end in %s. erse-daily waits for the rest, and catches up when they come.",
            update.universe,
            f"{now.through:%Y-%m}",
        )
