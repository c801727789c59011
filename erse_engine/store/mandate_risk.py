"""Each mandate's monthly figures of risk."""

from datetime import date
from math import sqrt

from erse_engine.evaluation.track import resume
from erse_engine.forecasting.portfolio_risk import PortfolioRisk
from erse_engine.months import add_months
from erse_engine.records import MandateRisk, Performance
from erse_engine.store import days, editions, gauge, returns, tables, tracks
from erse_engine.store.mandates import MandateEdition
from erse_engine.store.session import Session, in_months, matching
from erse_engine.store.vintages import Timeline


def stored(
    session: Session, mandate: MandateEdition, first: date = date.min, last: date = date.max
) -> list[MandateRisk]:
    return session.records(MandateRisk, in_months(MandateRisk, tables.mandate_risk, mandate.key, first, last))


def measured(
    session: Session,
    timeline: Timeline,
    mandate: MandateEdition,
    first: date,
    last: date,
    *,
    with_days: bool = True,
) -> list[MandateRisk]:
    months = gauge.of_targets(session, timeline, mandate, first, last, with_days=with_days)
    return [_record(as_of, risk) for as_of, risk in months]


def of_month(session: Session, mandate: MandateEdition, as_of: date) -> MandateRisk:
    """Of a month with weights. No figures are stored for an edition that no run has continued since the upgrade."""
    if found := stored(session, mandate, as_of, as_of):
        return found[0]
    edition = editions.named(session, mandate.settings.universe, mandate.universe_edition)
    return measured(session, Timeline(session, edition), mandate, as_of, as_of)[0]


def of_held(session: Session, mandate: MandateEdition, month: Performance) -> MandateRisk:
    """The forecast that what was really held had. It need not have been the targets."""
    timeline, held_month = (
        Timeline(session, editions.named(session, mandate.settings.universe)),
        month.held_month,
    )
    published = returns.as_published(session, timeline, held_month, held_month)
    track = tracks.of_mandate(session, timeline, mandate, held_month, held_month)
    realized = resume(published, timeline.edition.definition.lag, track, held_month).realize(
        published.row(held_month)
    )
    assert realized
    return _record(
        month.as_of, gauge.Gauge(session, timeline, month.as_of).for_mandate(mandate)(realized.held)
    )


def complete(session: Session, timeline: Timeline, mandate: MandateEdition) -> None:
    """Measure the months that have no figures yet, which after an upgrade are all.

    The newest month's are still a forecast, so they are made again if its days have come since.
    """
    known, daily = stored(session, mandate), days.latest(session, timeline.edition)
    if (
        known
        and daily
        and not known[-1].from_days
        and known[-1].as_of == daily.through == timeline.latest.through
    ):
        newest = matching(tables.mandate_risk, mandate.key | {"as_of": known.pop().as_of})
        session.execute(tables.mandate_risk.delete().where(newest))
    first = add_months(known[-1].as_of, 1) if known else timeline.edition.oldest
    if first <= timeline.latest.through:
        rows = measured(session, timeline, mandate, first, timeline.latest.through)
        session.insert(tables.mandate_risk, rows, **mandate.key)


def yearly(monthly: float | None) -> float | None:
    return None if monthly is None else sqrt(12) * monthly


def _record(as_of: date, risk: PortfolioRisk) -> MandateRisk:
    return MandateRisk(
        as_of=as_of,
        volatility=sqrt(12) * risk.volatility,
        tracking_error=yearly(risk.tracking_error),
        beta=risk.beta,
        **risk.losses(),
        unmeasured_weight=risk.unmeasured_weight,
        correction=risk.correction,
        from_days=risk.history.has_days,
    )
