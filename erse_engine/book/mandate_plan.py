"""Which of a mandate's months are to be solved, under which terms, and in which edition."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from erse_engine.book import terms_schedule
from erse_engine.book.named_assets import assets_meant
from erse_engine.config.settings import MandateSettings
from erse_engine.errors import SettingsError
from erse_engine.months import add_months
from erse_engine.optimizer.terms import WrittenTerms
from erse_engine.roster import find_asset
from erse_engine.sources.limit_files import kept_assets, read_terms
from erse_engine.store.session import Session
from erse_engine.store.tables import mandate_terms, mandates
from erse_engine.store.tables.editions import Edition
from erse_engine.store.tables.mandate_terms import DatedTerms, in_force
from erse_engine.store.tables.mandates import MandateEdition
from erse_engine.store.tables.vintages import Timeline

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Plan:
    """The months of the `mandate` from `first` on are to be solved, under the terms of the `schedule`.

    `written` are the terms as the settings and files have them now. A restatement of the universe may not need them.
    """

    mandate: MandateEdition
    first: date
    schedule: list[DatedTerms]
    written: WrittenTerms | None


@dataclass(frozen=True)
class Continuation(_Plan):
    """The stored edition goes on.

    It has `changed_terms` if its groups, its benchmark or `no_trade` are no longer the stored ones. Those terms join
    the schedule with the next month that is solved.
    """

    changed_terms: list[DatedTerms]


@dataclass(frozen=True)
class NewHistory(_Plan):
    """A new edition solves all months: on a first run, or after a restatement of the mandate or of its universe."""


@dataclass(frozen=True)
class RestatementFrom(_Plan):
    """A new edition copies the months before `first` from the `source` edition, as for `erse restate --from`."""

    source: MandateEdition


MandatePlan = Continuation | NewHistory | RestatementFrom


def plan_run(
    session: Session, timeline: Timeline, name: str, settings: MandateSettings, run_id: int
) -> MandatePlan:
    """The plan for a run, for `erse rebalance`, and for a restatement that does not name the mandate."""
    last = mandates.newest_edition(session, name)
    if last is None or settings.changed_from(last.settings):
        if last and not last.superseded_run_id:
            _refuse_change(session, last, settings)
        return plan_restatement(session, timeline, name, settings, None, run_id)
    if last.superseded_run_id:
        return _on_restated_universe(session, timeline, last, settings, run_id)
    schedule = mandate_terms.schedule(session, last)
    stored = mandates.months(session, last)
    first = add_months(timeline.edition.oldest, len(stored))
    written = present_terms(timeline, settings, last.assets, schedule)
    changed = terms_schedule.changes(written, schedule[-1], first, timeline.latest.through, run_id)
    # A corrected file of groups or of the benchmark gives a month without targets another chance.
    if changed and (stored[-1].as_of, stored[-1].status) == (timeline.latest.through, "infeasible"):
        return plan_restatement(session, timeline, name, settings, timeline.latest.through, run_id)
    return Continuation(last, first, schedule, written, changed)


def plan_restatement(
    session: Session,
    timeline: Timeline,
    name: str,
    settings: MandateSettings,
    since: date | None,
    run_id: int,
) -> NewHistory | RestatementFrom:
    """A new edition under the present settings, from the month `since` or, without one, for all months."""
    last = mandates.newest_edition(session, name)
    mandate = _next_edition(timeline, name, settings, last, run_id)
    source = require_months_before(session, timeline.edition, name, since) if since else None
    first = since or timeline.edition.oldest
    before = last_schedule(session, last, settings)
    written = present_terms(timeline, settings, mandate.assets, before)
    past = (
        mandates.months(session, last, last=add_months(timeline.latest.through, -1))
        if last and before
        else []
    )
    untradable = {month.as_of: in_force(before, month.as_of).no_trade for month in past if month.live}
    schedule = terms_schedule.from_month(written, untradable, first, timeline.latest.through, run_id)
    if written.hindsight and first < timeline.latest.through:
        log.warning("Mandate %s: %s", name, written.hindsight)
    if source:
        schedule = [*(dated for dated in before if dated.since < first), *schedule]
    _require_estimators(timeline.edition, schedule)
    if source:
        return RestatementFrom(mandate, first, schedule, written, source)
    return NewHistory(mandate, first, schedule, written)


def last_schedule(
    session: Session, last: MandateEdition | None, settings: MandateSettings
) -> list[DatedTerms]:
    """That of the `last` edition, unless its assets are those of another universe."""
    if last is None or last.settings.universe != settings.universe:
        return []
    return mandate_terms.schedule(session, last)


def present_terms(
    timeline: Timeline, settings: MandateSettings, assets: dict[str, int], stored: Sequence[DatedTerms]
) -> WrittenTerms:
    """Names in the settings keep their `assets`, or those of the `stored` schedule. Names in files are today's."""
    return read_terms(settings, timeline.rosters, assets=assets, stored=stored[-1].terms if stored else None)


def kept_now(
    session: Session, timeline: Timeline, mandate: MandateEdition, no_trade: Sequence[str]
) -> set[int]:
    """The assets that today's `no_trade` stands for, as far as they have numbers yet."""
    known = [name for name in no_trade if find_asset(name, timeline.rosters) is not None]
    before = mandate_terms.schedule(session, mandate)[-1].terms.no_trade if known else {}
    return set(kept_assets(known, timeline.rosters, before))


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


def how_to_change(session: Session, mandate: MandateEdition) -> str:
    """The advice to a user whose settings differ from the stored mandate."""
    newest = mandates.months(session, mandate)[-1].as_of
    return (
        f"`erse restate --mandate {mandate.mandate}` recomputes its whole history, and with `--from {newest:%Y-%m}` "
        "only its newest month. Or give the new mandate another name."
    )


def _on_restated_universe(
    session: Session, timeline: Timeline, last: MandateEdition, settings: MandateSettings, run_id: int
) -> NewHistory:
    """Each month keeps the terms that it had. Changed files apply only if the newest month is a new one."""
    mandate = _next_edition(timeline, last.mandate, settings, last, run_id)
    oldest, newest = timeline.edition.oldest, timeline.latest.through
    schedule = mandate_terms.schedule(session, last)
    following = add_months(mandates.months(session, last)[-1].as_of, 1)
    written = None
    if oldest < schedule[0].since or following <= newest:
        written = present_terms(timeline, settings, mandate.assets, schedule)
        schedule = terms_schedule.reaching_back(written, schedule, oldest, run_id)
        if following <= newest:
            schedule += terms_schedule.changes(written, schedule[-1], following, newest, run_id)
    _require_estimators(timeline.edition, schedule)
    return NewHistory(mandate, oldest, schedule, written)


def _next_edition(
    timeline: Timeline, name: str, settings: MandateSettings, last: MandateEdition | None, run_id: int
) -> MandateEdition:
    number = last.number + 1 if last else 1
    assets = assets_meant(settings, last, timeline.rosters)
    return MandateEdition(name, number, settings, assets, timeline.edition.number, run_id)


def _refuse_change(session: Session, last: MandateEdition, settings: MandateSettings) -> None:
    """A mandate that has never had targets has nothing to lose, so that one may change without a restatement."""
    if any(month.status == "ok" for month in mandates.months(session, last)):
        changed = ", ".join(settings.changed_from(last.settings))
        raise SettingsError(f"it is stored with another {changed}. {how_to_change(session, last)}")


def _require_estimators(edition: Edition, schedule: list[DatedTerms]) -> None:
    stored = edition.definition.estimators
    for estimator in (name for dated in schedule for name in dated.terms.limits.estimators):
        if estimator not in stored:
            raise SettingsError(
                f"{edition.universe} is stored without {estimator}. Choose one of {', '.join(stored)}, or "
                "add it to the universe's estimators."
            )
