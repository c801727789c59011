"""What is to be solved for a mandate. Here a run and a restatement differ."""

from dataclasses import dataclass, replace
from datetime import date

from erse_engine.config.settings import MandateSettings
from erse_engine.errors import SettingsError
from erse_engine.evaluation.track import Track
from erse_engine.months import add_months
from erse_engine.pipeline.run import Restatement
from erse_engine.portfolio import bounds
from erse_engine.portfolio.terms import Terms
from erse_engine.sources.terms import terms_of
from erse_engine.store import mandates, rebalances, terms, tracks, vintages
from erse_engine.store.editions import Edition
from erse_engine.store.mandates import MandateEdition
from erse_engine.store.session import Session
from erse_engine.store.terms import DatedTerms
from erse_engine.store.vintages import Timeline


@dataclass(frozen=True)
class MandatePlan:
    """The months from `first` are to be solved. Those before it stand as the edition `source` has them.

    That is the `mandate` itself if it goes on. Otherwise the `mandate` is a new edition, and not stored yet.
    """

    mandate: MandateEdition
    source: MandateEdition | None
    first: date
    schedule: list[DatedTerms]

    def has_new_files(self, run_id: int) -> bool:
        """Whether the mandate goes on with other groups or another benchmark, which end its `schedule`."""
        return self.source is self.mandate and self.schedule[-1].run_id == run_id

    def track(self, session: Session, timeline: Timeline, first: date) -> Track:
        if self.source:
            return tracks.of_mandate(session, timeline, self.source, first, first)
        return Track([], [], {}, {}, rebalances.live_months(session, timeline, self.mandate, first))


def plan_mandate(
    session: Session,
    timeline: Timeline,
    name: str,
    settings: MandateSettings,
    restatement: Restatement | None,
    run_id: int,
) -> MandatePlan:
    """A `restatement` is one that names the mandate."""
    earlier = mandates.of_name(session, name)
    last, oldest = earlier[-1] if earlier else None, timeline.edition.oldest
    unchanged = last is not None and not restatement and not settings.changed_from(last.settings)
    if last and unchanged and not last.superseded_run_id:
        first = add_months(oldest, len(mandates.months(session, last)))
        plan = MandatePlan(last, last, first, terms.schedule(session, last))
        return _with_files(session, timeline, plan, settings, run_id)
    if last and not (unchanged or restatement or last.superseded_run_id):
        _refuse_change(session, last, settings)

    assets = assets_meant(session, settings, last)
    mandate = MandateEdition(name, len(earlier) + 1, settings, assets, timeline.edition.number, run_id)
    if last and unchanged:
        plan = MandatePlan(mandate, None, oldest, terms.schedule(session, last))
        if not mandates.months(session, last, timeline.latest.through):
            plan = _with_files(session, timeline, plan, settings, run_id)
    elif restatement and (since := restatement.since):
        source = require_months_before(session, timeline.edition, name, since)
        kept = [dated for dated in terms.schedule(session, source) if dated.since < since]
        dated = DatedTerms(since, present_terms(session, settings, assets), run_id)
        plan = MandatePlan(mandate, source, since, [*kept, dated])
    else:
        dated = DatedTerms(oldest, present_terms(session, settings, assets), run_id)
        plan = MandatePlan(mandate, None, oldest, [dated])
    _require_estimators(timeline, plan)
    return plan


def assets_meant(session: Session, settings: MandateSettings, last: MandateEdition | None) -> dict[str, int]:
    rosters = list(vintages.rosters(session, settings.universe).values())
    if last is None or last.settings.universe != settings.universe:
        return bounds.assets_meant(settings.said_of_assets(), {}, {}, rosters)
    return bounds.assets_meant(
        settings.said_of_assets(), last.settings.said_of_assets(), last.assets, rosters
    )


def present_terms(session: Session, settings: MandateSettings, assets: dict[str, int]) -> Terms:
    """Names in the settings keep their `assets`. Those in files are today's, like the files."""
    rosters = list(vintages.rosters(session, settings.universe).values())
    return terms_of(settings, assets.__getitem__, lambda name: bounds.holder(name, rosters))


def _with_files(
    session: Session, timeline: Timeline, plan: MandatePlan, settings: MandateSettings, run_id: int
) -> MandatePlan:
    """What the files hold now was not known in months that a run has missed, so it applies from the newest."""
    now, then = present_terms(session, settings, plan.mandate.assets), plan.schedule[-1]
    if (now.groups, now.benchmark) == (then.terms.groups, then.terms.benchmark):
        return plan
    dated = DatedTerms(max(timeline.latest.through, then.since), now, run_id)
    return replace(plan, schedule=[*plan.schedule, dated])


def _refuse_change(session: Session, last: MandateEdition, settings: MandateSettings) -> None:
    """A mandate that has never had targets has nothing to lose."""
    if any(month.status == "ok" for month in mandates.months(session, last)):
        changed = ", ".join(settings.changed_from(last.settings))
        raise SettingsError(f"it is stored with another {changed}. {mandates.how_to_change(session, last)}")


def require_months_before(session: Session, edition: Edition, name: str, since: date) -> MandateEdition:
    """The edition whose months a restatement from `since` keeps."""
    last = mandates.current(session).get(name)
    if last is None or not last.rests_on(edition):
        raise SettingsError(f"No months of {name} on {edition.universe} are stored, so leave out --from.")
    months = mandates.months(session, last)
    first, following = months[0].as_of, add_months(months[-1].as_of, 1)
    if not first <= since <= following:
        raise SettingsError(
            f"--from must be a month from {first:%Y-%m} to {following:%Y-%m}, not {since:%Y-%m}."
        )
    return last


def _require_estimators(timeline: Timeline, plan: MandatePlan) -> None:
    stored = timeline.edition.definition.estimators
    for estimator in (name for dated in plan.schedule for name in dated.terms.limits.estimators):
        if estimator not in stored:
            raise SettingsError(
                f"{timeline.edition.universe} is stored without {estimator}. Choose one of {', '.join(stored)}, or "
                "add it to the universe's estimators."
            )
