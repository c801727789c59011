"""A month's weights as a document: what `erse weights` shows, and what a run writes for each mandate."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from erse_engine.arrays import as_vector
from erse_engine.book import risk_figures
from erse_engine.errors import ErseError, SettingsError
from erse_engine.months import add_months, annualized
from erse_engine.optimizer.breaches import as_documents
from erse_engine.records import Breach, MandateMonth
from erse_engine.store.session import Session
from erse_engine.store.tables import history, mandates
from erse_engine.store.tables.mandates import MandateEdition
from erse_engine.store.tables.vintages import Timeline
from erse_engine.universes.risk_model import RiskModel


@dataclass(frozen=True)
class Portfolio:
    """A mandate's targets or, without a `mandate`, an estimator's unconstrained weights.

    The assets have the names that the month was published with, and `assets` has the number of each. The
    `volatility` is a year's.
    """

    universe: str
    mandate: MandateEdition | None
    estimator: str
    as_of: date
    held_month: date
    predicted_variance: float | None
    calibrated_variance: float | None
    turnover: float | None
    fallback_reason: str | None
    note: str | None
    weights: dict[str, float]
    risk_contributions: dict[str, float | None]
    assets: dict[str, int]
    volatility: float
    live: bool = False
    tracking_error: float | None = None
    breaches: Sequence[Breach] = ()

    @property
    def name(self) -> str:
        return f"mandate {self.mandate.mandate}" if self.mandate else self.universe

    @property
    def gross_exposure(self) -> float:
        return sum(map(abs, self.weights.values()))

    def table(self) -> tuple[list[str], list[tuple[object, ...]]]:
        owner = self.mandate.mandate if self.mandate else self.universe
        columns = ["mandate" if self.mandate else "universe", "as_of", "held_month", "estimator"]
        rows: list[tuple[object, ...]] = [
            (
                owner,
                self.as_of,
                self.held_month,
                self.estimator,
                asset,
                weight,
                self.risk_contributions[asset],
            )
            for asset, weight in self.weights.items()
        ]
        return [*columns, "asset", "weight", "risk_contribution"], rows

    def document(self) -> dict[str, object]:
        plain = ("universe", "estimator", "as_of", "held_month", "predicted_variance", "calibrated_variance")
        details = ("gross_exposure", "turnover", "fallback_reason", "note", "weights", "risk_contributions")
        mandate = self.mandate.mandate if self.mandate else None
        fields = {
            name: getattr(self, name) for name in (*plain, *details, "volatility", "live", "tracking_error")
        }
        return {"mandate": mandate, **fields, "breaches": as_documents(self.breaches)}


def unconstrained(
    session: Session, timeline: Timeline, estimator: str | None, month: date | None
) -> Portfolio:
    """By default the lead estimator's weights, in the newest month."""
    edition = timeline.edition
    as_of, estimator = edition.stored_month(month), edition.stored_estimator(estimator)
    row = history.estimates_of_month(session, edition, as_of)[estimator]
    if row.status != "ok":
        raise ErseError(f"{estimator} has no weights for {edition.universe} in {as_of:%Y-%m}: {row.reason}.")
    weights = history.weights(session, edition, as_of, as_of, [estimator])[estimator][as_of]
    # Σw is constant across assets at the minimum, so each one's share of the variance is its weight.
    shares: dict[str, float | None] = dict(weights) if row.predicted_variance else dict.fromkeys(weights)
    ids = timeline.of(as_of).roster.ids
    vector = as_vector({ids[name]: weight for name, weight in weights.items()}, timeline.n_assets)
    return Portfolio(
        universe=edition.universe,
        mandate=None,
        estimator=estimator,
        as_of=as_of,
        held_month=add_months(as_of, 1 + edition.definition.lag),
        predicted_variance=row.predicted_variance,
        calibrated_variance=row.calibrated_variance,
        turnover=row.turnover,
        fallback_reason=None,
        note=None,
        weights=weights,
        risk_contributions=shares,
        assets=ids,
        volatility=annualized(RiskModel(session, timeline, as_of).for_universe(vector).volatility),
    )


def of_mandate(
    session: Session, timeline: Timeline, mandate: MandateEdition, month: date | None
) -> Portfolio:
    """By default the newest month's targets."""
    return of_month(session, timeline, mandate, month_with_targets(session, mandate, month))


def month_with_targets(session: Session, mandate: MandateEdition, month: date | None) -> MandateMonth:
    """That month of the mandate, or by default its newest. The error says why a month has no targets."""
    months = {row.as_of: row for row in mandates.months(session, mandate)}
    as_of = month or max(months)
    if as_of not in months:
        span = f"{min(months):%Y-%m} to {max(months):%Y-%m}"
        raise SettingsError(f"Mandate {mandate.mandate} has months from {span}, not {as_of:%Y-%m}.")
    if months[as_of].status != "ok":
        raise ErseError(
            f"Mandate {mandate.mandate} has no targets for {as_of:%Y-%m}: {months[as_of].reason}."
        )
    return months[as_of]


def of_month(session: Session, timeline: Timeline, mandate: MandateEdition, month: MandateMonth) -> Portfolio:
    rows = mandates.targets(session, mandate, month.as_of, month.as_of)
    return Portfolio(
        universe=mandate.settings.universe,
        mandate=mandate,
        estimator=month.estimator,
        as_of=month.as_of,
        held_month=month.held_month,
        predicted_variance=month.predicted_variance,
        calibrated_variance=month.calibrated_variance,
        turnover=month.turnover,
        fallback_reason=month.fallback_reason,
        note=month.note,
        weights={row.asset: row.weight for row in rows},
        risk_contributions={row.asset: row.risk_contribution for row in rows},
        assets={row.asset: row.asset_id for row in rows},
        volatility=risk_figures.of_month(session, timeline, mandate, month.as_of).volatility,
        live=month.live,
        tracking_error=month.tracking_error,
        breaches=month.breaches,
    )
