"""The step `monitor`: apply the alert rules, store the episodes, and queue one message about what changed."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date

from erse_engine.evaluation.selection import select
from erse_engine.evaluation.walk_forward import recipe_for
from erse_engine.monitoring.episodes import OPERATIONAL_RULES, Episodes, Finding
from erse_engine.monitoring.facts import facts_by_month
from erse_engine.monitoring.notices import compose, notices
from erse_engine.monitoring.revisions import columns_changed, material_revision
from erse_engine.monitoring.rules import RULES
from erse_engine.monitoring.staleness import stale_data
from erse_engine.months import add_months
from erse_engine.pipeline.announcements import announce_targets
from erse_engine.pipeline.ingest import Intake
from erse_engine.pipeline.mandate_alerts import judge_mandates
from erse_engine.pipeline.reading import unfinished_month
from erse_engine.pipeline.run import DAYS, REPORT, UPDATE, Update
from erse_engine.store import alerts, editions, history, outbox
from erse_engine.store.editions import Edition
from erse_engine.store.vintages import Timeline


def monitor(update: Update, intake: Intake | None) -> None:
    """There is no `intake` if the universe's update failed, or was not asked for."""
    edition = editions.current(update.session).get(update.universe)
    update.newest = edition.newest if edition else None
    with _episodes(update, edition, backfill=bool(intake and not intake.plan.continued)) as episodes:
        if intake or UPDATE in update.failures:
            update.observe_failure(episodes, UPDATE)
        # The newest month is judged again if retiring had closed its alerts, or its days have come late.
        if edition and (n_months := max(update.new_months, update.judge_again)):
            _judge_months(update, episodes, edition, add_months(edition.next_month, -n_months))
        if intake:
            update.observe_failure(episodes, DAYS)
            _judge_vintage(update, episodes, intake)
        if edition:
            judge_mandates(update, episodes, edition.stored_month(None))
    announce_targets(update)


def monitor_report(update: Update) -> None:
    """Pages are written last, so whether that worked is known only after the rest has been judged."""
    with _episodes(update, editions.named(update.session, update.universe), backfill=False) as episodes:
        update.observe_failure(episodes, REPORT)


@contextmanager
def _episodes(update: Update, edition: Edition | None, *, backfill: bool) -> Iterator[Episodes]:
    """A `backfill` works through a new edition's history, and people know of the previous edition's episodes."""
    session, universe, number = update.session, update.universe, edition.number if edition else 0
    announced = alerts.open_episodes(session, universe, number - 1 if backfill else number)
    carried = [episode for episode in announced if not backfill or episode.rule in OPERATIONAL_RULES]
    episodes = Episodes(carried)
    yield episodes
    if backfill:
        episodes.forget_unannounced(announced)
    if episodes.all() != carried:
        alerts.replace_open(session, universe, number, episodes.all())
    if news := notices(universe, announced, episodes.worth_telling(), backfill=backfill):
        outbox.enqueue(
            session, update.run.run_id, universe, compose(news, has_mandates=bool(update.mandates))
        )
        update.news += news


def _judge_months(update: Update, episodes: Episodes, edition: Edition, first: date) -> None:
    """Apply every rule to each month from `first`, with only what was known then."""
    session, thresholds = update.session, update.run.settings.alerts
    for facts in facts_by_month(
        history.diagnostics(session, edition, first),
        history.estimates(session, edition),
        history.performance(session, edition),
        history.departures(session, Timeline(session, edition), first, edition.stored_month(None)),
        edition.definition.lead,
        {mandate.estimator for mandate in update.mandates.values()},
    ):
        for name, rule in RULES.items():
            findings = rule(facts, thresholds, episodes.open_subjects(name))
            episodes.observe_all(name, facts.diagnostics.as_of, findings)


def _judge_vintage(update: Update, episodes: Episodes, intake: Intake) -> None:
    thresholds, through, panel = update.run.settings.alerts, intake.through, intake.returns.panel
    monthly = _vintage_findings(intake, thresholds.revision)
    for rule in (*monthly, "unlike_days"):
        finding = monthly.get(rule) or update.day_findings.get(rule)
        # These last until a new month comes, whatever further vintages bring.
        if update.new_months:
            episodes.observe_all(rule, through, {})
        if finding and (finding.severity == "critical" or panel.vintage not in episodes.open_subjects(rule)):
            episodes.observe(rule, through, finding, panel.vintage)
    # A run that stops at a month on request says nothing about how fresh the data is.
    if update.run.request.through is None and through == panel.last_month:
        unfinished = unfinished_month(intake.returns.files)
        stale = Finding("warning", unfinished) if unfinished else stale_data(through, thresholds.stale_months)
        episodes.observe("stale_data", through, stale)


def _vintage_findings(intake: Intake, threshold: float) -> dict[str, Finding | None]:
    revision, panel, definition = intake.returns.revision, intake.returns.panel, intake.edition.definition
    if revision is None:
        return {"material_revision": None, "columns_changed": None}
    first_affected = panel.row(min(intake.edition.next_month, intake.through))
    first_read = panel.month(recipe_for(definition).first_row_needed(first_affected))
    so_far = panel.between(None, intake.through).returns
    n_months = len(so_far) if definition.window == "expanding" else definition.n_months
    left_out = [panel.assets[column] for column in select(so_far, n_months, definition.max_gaps)[0].excluded]
    return {
        # After a restatement no published month is left behind by the revision.
        "material_revision": material_revision(revision, first_read, threshold)
        if intake.plan.continued
        else None,
        "columns_changed": columns_changed(revision, left_out),
    }
