"""A mandate's monthly figures of risk: volatility, tracking error, VaR and expected shortfall."""

from datetime import date

from erse_engine.evaluation.track import resume
from erse_engine.forecasting.portfolio_risk import PortfolioRisk
from erse_engine.months import add_months, annualized
from erse_engine.records import MandateRisk, Performance
from erse_engine.store import tracks
from erse_engine.store.session import Session
from erse_engine.store.tables import daily_returns, mandate_risk
from erse_engine.store.tables.mandates import MandateEdition
from erse_engine.store.tables.vintages import Timeline
from erse_engine.universes import risk_model
from erse_engine.universes.risk_model import RiskModel


def measure(
    session: Session,
    timeline: Timeline,
    mandate: MandateEdition,
    first: date,
    last: date,
    *,
    with_days: bool = True,
) -> list[MandateRisk]:
    """The figures of the stored targets from `first` to `last`, computed anew."""
    months = risk_model.of_targets(session, timeline, mandate, first, last, with_days=with_days)
    return [_record(as_of, risk) for as_of, risk in months]


def of_month(session: Session, timeline: Timeline, mandate: MandateEdition, as_of: date) -> MandateRisk:
    """The figures of a month that has weights. Release 0.1.0 stored none, so its months are measured on demand."""
    stored = mandate_risk.stored(session, mandate, as_of, as_of)
    return (stored or measure(session, timeline, mandate, as_of, as_of))[0]


def of_what_was_held(
    session: Session, timeline: Timeline, mandate: MandateEdition, month: Performance
) -> MandateRisk:
    """The forecast for what the fund really held in a live month, which need not have been the targets."""
    held_month = month.held_month
    track = tracks.of_mandate(session, timeline, mandate, held_month, held_month)
    published = tracks.returns_for(session, timeline, track, held_month, held_month)
    ledger = resume(published, timeline.edition.definition.lag, track, held_month)
    realized = ledger.realize(published.row(held_month))
    assert realized
    risk_of = RiskModel(session, timeline, month.as_of).for_mandate(mandate)
    return _record(month.as_of, risk_of(realized.held))


def store_missing(session: Session, timeline: Timeline, mandate: MandateEdition) -> None:
    """Measure and store the months that have no figures yet, which after an upgrade from 0.1.0 are all."""
    stored = mandate_risk.stored(session, mandate)
    if stored and _days_have_come_since(session, timeline, stored[-1]):
        mandate_risk.remove(session, mandate, stored.pop().as_of)
    first = add_months(stored[-1].as_of, 1) if stored else timeline.edition.oldest
    last = timeline.latest.through
    if first <= last:
        mandate_risk.add(session, mandate, measure(session, timeline, mandate, first, last))


def _days_have_come_since(session: Session, timeline: Timeline, month: MandateRisk) -> bool:
    """Only the newest month's figures are still a forecast, so only those are made again with late days."""
    daily = daily_returns.latest(session, timeline.edition)
    return (
        daily is not None and not month.from_days and month.as_of == daily.through == timeline.latest.through
    )


def _record(as_of: date, risk: PortfolioRisk) -> MandateRisk:
    return MandateRisk(
        as_of=as_of,
        volatility=annualized(risk.volatility),
        tracking_error=annualized(risk.tracking_error),
        beta=risk.beta,
        **risk.losses(),
        unmeasured_weight=risk.unmeasured_weight,
        correction=risk.correction,
        from_days=risk.history.has_days,
    )
