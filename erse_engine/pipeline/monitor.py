"""The step `monitor`: apply the alert rules, store the episodes, and queue one message about what changed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

from erse_engine.book import order_states
from erse_engine.book.target_messages import about_new_targets
from erse_engine.config.settings import UniverseSettings
from erse_engine.evaluation.asset_selection import select
from erse_engine.evaluation.walk_forward import recipe_for
from erse_engine.monitoring.episodes import Episodes, Finding
from erse_engine.monitoring.facts import facts_by_month
from erse_engine.monitoring.notices import Notice, compose, notices
from erse_engine.monitoring.revisions import columns_changed, material_revision
from erse_engine.monitoring.rule_kinds import OPERATIONAL_RULES, VINTAGE_RULES
from erse_engine.monitoring.staleness import stale_data
from erse_engine.monitoring.universe_rules import RULES
from erse_engine.months import add_months
from erse_engine.pipeline.estimate import NewEstimates
from erse_engine.pipeline.ingest import Intake
from erse_engine.pipeline.ingest_days import DailyIntake
from erse_engine.pipeline.monitor_mandates import judge_mandates
from erse_engine.pipeline.rebalance import MandateResult
from erse_engine.pipeline.run import Update
from erse_engine.pipeline.universe_result import DAYS, REPORT, UPDATE, UniverseResult, mandate_subject
from erse_engine.sources.universe_returns import unfinished_month
from erse_engine.store.tables import alerts, editions, history, mandates, outbox
from erse_engine.store.tables.editions import Edition
from erse_engine.store.tables.vintages import Timeline
from erse_engine.universes.departures import departures
from erse_engine.universes.window_volatilities import window_volatilities
from erse_engine.universes.zeroed_gaps import too_many_zeros


@dataclass(frozen=True)
class NewData:
    """What the steps from `ingest` to `estimate` found."""

    intake: Intake
    days: DailyIntake
    estimates: NewEstimates


@dataclass(frozen=True)
class UpdateFailed:
    """One of those steps failed, and all that they had written is rolled back."""

    message: str


# None if the run did not ask for the universe's data, as in a restatement of a mandate alone.
DataResult = NewData | UpdateFailed | None


def monitor(
    update: Update, timeline: Timeline | None, data: DataResult, by_mandate: Mapping[str, MandateResult]
) -> UniverseResult:
    """There is no `timeline` for a universe that no run has been able to store."""
    new = data if isinstance(data, NewData) else None
    failures = _failures(data, by_mandate)
    edition = timeline.edition if timeline else None
    newest = edition.newest if edition else None
    alerting = _Alerting(update, edition, backfill=new is not None and not new.intake.plan.continued)
    episodes = alerting.episodes
    if data:
        episodes.observe_failure(UPDATE, newest or add_months(date.today(), 0), failures.get(UPDATE))
    if timeline:
        _judge_months(update, episodes, timeline, _n_months_to_judge(update, new))
        if new:
            episodes.observe_failure(DAYS, timeline.edition.stored_month(None), failures.get(DAYS))
            _judge_vintage(update, episodes, new)
        judge_mandates(update, episodes, timeline, by_mandate)
    news = alerting.store_and_announce()
    if timeline:
        order_states.close_outdated(update.session, timeline, update.run.run_id)
        _announce_targets(update, timeline, by_mandate)
    new_orders = [result.new_orders for result in by_mandate.values() if result.new_orders]
    new_months = new.estimates.new_months if new else 0
    return UniverseResult(update.universe, new_months, newest, news, failures, new_orders)


def monitor_report(update: Update, result: UniverseResult) -> UniverseResult:
    """Pages are written last, so whether that worked is known only after the rest has been judged."""
    edition = editions.named(update.session, update.universe)
    alerting = _Alerting(update, edition, backfill=False)
    alerting.episodes.observe_failure(REPORT, edition.stored_month(None), result.failures.get(REPORT))
    return replace(result, news=[*result.news, *alerting.store_and_announce()])


class _Alerting:
    """Loads a universe's open `episodes` for the rules to work on, and then stores them and queues the news.

    A `backfill` works through a new edition's history, while people know of the previous edition's episodes.
    """

    def __init__(self, update: Update, edition: Edition | None, *, backfill: bool) -> None:
        self._update = update
        self._backfill = backfill
        self._number = edition.number if edition else 0
        announced_in = self._number - 1 if backfill else self._number
        self._announced = alerts.open_episodes(update.session, update.universe, announced_in)
        self._carried = [e for e in self._announced if not backfill or e.rule in OPERATIONAL_RULES]
        self.episodes = Episodes(self._carried)

    def store_and_announce(self) -> Sequence[Notice]:
        update, episodes = self._update, self.episodes
        if self._backfill:
            episodes.forget_unannounced(self._announced)
        muted = update.run.settings.universes.get(update.universe, UniverseSettings()).mute
        episodes.mute(muted)
        if episodes.all() != self._carried:
            alerts.replace_open(update.session, update.universe, self._number, episodes.all())
        heard = [episode for episode in self._announced if not episode.muted and episode.rule not in muted]
        to_tell = [episode for episode in episodes.worth_telling() if not episode.muted]
        news = notices(update.universe, heard, to_tell, backfill=self._backfill)
        if news:
            message = compose(news, has_mandates=bool(update.mandates))
            outbox.enqueue(update.session, update.run.run_id, update.universe, message)
        return news


def _failures(data: DataResult, by_mandate: Mapping[str, MandateResult]) -> dict[str, str]:
    """The messages, by the subject of their alert."""
    found = {
        UPDATE: data.message if isinstance(data, UpdateFailed) else None,
        DAYS: data.days.failure if isinstance(data, NewData) else None,
        **{mandate_subject(name): result.failure for name, result in by_mandate.items()},
    }
    return {subject: message for subject, message in found.items() if message}


def _n_months_to_judge(update: Update, new: NewData | None) -> int:
    """The new months. Without any, the newest is judged again if its days came late, or retiring closed its alerts."""
    if new and new.estimates.new_months:
        return new.estimates.new_months
    caught_up = new is not None and new.estimates.caught_up
    return 1 if caught_up or update.universe in update.run.resumed else 0


def _judge_months(update: Update, episodes: Episodes, timeline: Timeline, n_months: int) -> None:
    """Apply every rule to each of the last `n_months`, with only what was known then."""
    if not n_months:
        return
    session, edition = update.session, timeline.edition
    first = add_months(edition.next_month, -n_months)
    for facts in facts_by_month(
        history.diagnostics(session, edition, first),
        history.estimates(session, edition),
        history.performance(session, edition),
        departures(session, timeline, first, edition.stored_month(None)),
        edition.definition,
        {mandate.estimator for mandate in update.mandates.values()},
        window_volatilities(session, timeline),
        too_many_zeros(session, edition, first, date.max),
    ):
        for name, rule in RULES.items():
            findings = rule(facts, update.run.settings.alerts, episodes.open_subjects(name))
            episodes.observe_all(name, facts.diagnostics.as_of, findings)


def _judge_vintage(update: Update, episodes: Episodes, new: NewData) -> None:
    """Apply the rules on the files that were read."""
    intake, thresholds = new.intake, update.run.settings.alerts
    through, panel = intake.through, intake.returns.panel
    monthly = _vintage_findings(intake, thresholds.revision)
    for rule in VINTAGE_RULES:
        finding = monthly.get(rule) or new.days.findings.get(rule)
        # These last until a new month comes, whatever further vintages bring.
        if new.estimates.new_months:
            episodes.observe_all(rule, through, {})
        if finding and (finding.severity == "critical" or panel.vintage not in episodes.open_subjects(rule)):
            episodes.observe(rule, through, finding, panel.vintage)
    # A run that stops at a month on request says nothing about how fresh the data is.
    if update.run.request.through is None and through == panel.last_month:
        unfinished = unfinished_month(intake.returns.files)
        stale = Finding("warning", unfinished) if unfinished else stale_data(through, thresholds.stale_months)
        episodes.observe("stale_data", through, stale)


def _vintage_findings(intake: Intake, threshold: float) -> dict[str, Finding | None]:
    revision, panel = intake.returns.revision, intake.returns.panel
    if revision is None:
        return {"material_revision": None, "columns_changed": None}
    definition = intake.edition.definition
    revised = None
    # After a restatement no published month is left behind by the revision.
    if intake.plan.continued:
        first_affected = panel.row(min(intake.edition.next_month, intake.through))
        first_read = panel.month(recipe_for(definition).first_row_needed(first_affected))
        revised = material_revision(revision, first_read, threshold)
    so_far = panel.between(None, intake.through).returns
    n_months = len(so_far) if definition.window == "expanding" else definition.n_months
    selection, _ = select(so_far, n_months, definition.max_gaps, min_history=definition.min_history)
    left_out = [panel.assets[column] for column in selection.excluded]
    return {"material_revision": revised, "columns_changed": columns_changed(revision, left_out)}


def _announce_targets(update: Update, timeline: Timeline, results: Mapping[str, MandateResult]) -> None:
    """New orders get their message when they are issued."""
    session, run_id = update.session, update.run.run_id
    for name, mandate in mandates.current(session).items():
        is_wanted = (
            name in update.mandates
            and update.mandates[name].announce_targets
            and not results[name].new_orders
        )
        if is_wanted and (message := about_new_targets(session, timeline, mandate, run_id)):
            outbox.enqueue(session, run_id, update.universe, message)
