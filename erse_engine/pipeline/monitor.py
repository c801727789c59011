"""Step 4: run the alert rules, store the episodes, and queue a message about what changed."""

from datetime import date

from erse_engine.config.settings import Thresholds
from erse_engine.monitoring.episodes import OPERATIONAL_RULES, Episodes
from erse_engine.monitoring.facts import facts_by_month
from erse_engine.monitoring.notices import Notice, compose, notices
from erse_engine.monitoring.revisions import Revision, columns_changed, material_revision
from erse_engine.monitoring.rules import RULES
from erse_engine.months import add_months
from erse_engine.panel import Panel
from erse_engine.store import alerts, history
from erse_engine.store.editions import Edition
from erse_engine.store.session import Session


class Watch:
    """A universe's episodes within one transaction. `edition` is None for operational alerts alone."""

    def __init__(self, session: Session, universe: str, edition: Edition | None = None) -> None:
        self._session, self._universe = session, universe
        self._number = edition.number if edition else None
        self._backfill = edition is not None and edition.newest is None
        # What people have been told about. After a restatement, that is the previous edition's.
        told = edition.number - 1 if edition and self._backfill else self._number
        self._before = alerts.open_episodes(session, universe, told)
        self._carried = [e for e in self._before if not self._backfill or e.rule in OPERATIONAL_RULES]
        self.episodes = Episodes(self._carried)

    def save(self, run_id: int) -> list[Notice]:
        if self._backfill:
            self.episodes.forget_unannounced(self._before)
        after = self.episodes.all()
        if after != self._carried:
            alerts.replace_open(self._session, self._universe, self._number, after)
        news = notices(self._universe, self._before, after, backfill=self._backfill)
        if news:
            alerts.enqueue(self._session, run_id, self._universe, compose(news))
        return news


def judge_months(session: Session, edition: Edition, episodes: Episodes, thresholds: Thresholds) -> None:
    """Apply every rule to each stored month after `edition.newest`, with only what was known then."""
    diagnostics = history.diagnostics(
        session, edition, add_months(edition.newest, 1) if edition.newest else date.min
    )
    estimates, performance = history.estimates(session, edition), history.performance(session, edition)
    departures = history.departures(session, edition)
    for facts in facts_by_month(diagnostics, estimates, performance, departures, edition.definition.lead):
        for name, rule in RULES.items():
            findings = rule(facts, thresholds, episodes.open_subjects(name))
            episodes.observe_all(name, facts.diagnostics.as_of, findings)


def judge_revision(
    edition: Edition,
    panel: Panel,
    through: date,
    revision: Revision | None,
    episodes: Episodes,
    thresholds: Thresholds,
) -> None:
    """These alerts stay open until a new month comes without one."""
    definition = edition.definition
    first_row = 0 if definition.window == "expanding" else panel.row(through) + 1 - definition.n_months
    findings = {
        # After a restatement no published month is left behind by the revision.
        "material_revision": material_revision(revision, first_row, thresholds.revision)
        if revision and edition.newest
        else None,
        "columns_changed": columns_changed(revision) if revision else None,
    }
    for rule, finding in findings.items():
        if finding or through != edition.newest:
            episodes.observe_all(rule, through, {panel.vintage: finding} if finding else {})
