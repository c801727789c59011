"""Step 5: solve each mandate for the months that it lacks, from the stored estimates."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from datetime import date

import numpy as np

from erse_engine.arrays import Vector
from erse_engine.config.settings import MandateSettings
from erse_engine.errors import SettingsError, unknown_name
from erse_engine.evaluation.ledger import Ledger
from erse_engine.months import add_months
from erse_engine.panel import Panel
from erse_engine.parallel import Progress
from erse_engine.pipeline import realize
from erse_engine.pipeline.batches import Record
from erse_engine.portfolio.constrained import NoSolution
from erse_engine.portfolio.rebalance import rebalance, risk_contributions
from erse_engine.store import covariances, history, mandates, vintages
from erse_engine.store.covariances import StoredEstimate
from erse_engine.store.editions import Edition
from erse_engine.store.mandates import MandateEdition
from erse_engine.store.session import Row, Session

MONTHS_IN_MEMORY = 36

_EMPTY_MONTH = dict.fromkeys(
    ("reason", "estimator", "fallback_reason", "note", "predicted_variance", "calibrated_variance")
) | dict.fromkeys(("gross_exposure", "turnover"))


@dataclass(frozen=True)
class _Month:
    """The mandate's estimates of one month by estimator, with the assets under their present names."""

    as_of: date
    critical: bool
    estimates: dict[str, StoredEstimate]


@dataclass
class _Tables:
    months: list[Record] = field(default_factory=list)
    weights: list[Record] = field(default_factory=list)
    performance: list[Record] = field(default_factory=list)


def update_mandate(
    session: Session,
    name: str,
    settings: MandateSettings,
    universe: Edition,
    run_id: int,
    *,
    restate: bool,
    progress: Progress,
) -> Row:
    """Bring the mandate up to its universe's newest month, and give that month's row."""
    mandate = _edition(session, name, settings, universe, run_id, restate)
    decided = mandates.months(session, mandate)
    first = add_months(decided[-1].as_of, 1) if decided else date.min
    diagnostics = history.diagnostics(session, universe, first)
    if not diagnostics:
        return decided[-1]

    panel, used = vintages.as_published(session, universe, decided[-1].as_of if decided else date.min)
    bounds = vintages.renamed(settings.bounds, vintages.renames(session, universe, after_run=0))
    for asset in bounds:
        if asset not in panel.columns:
            raise SettingsError(f"bounds: {unknown_name('asset', asset, panel.assets)}")
    settings = settings.model_copy(update={"bounds": bounds})
    lag = universe.definition.lag
    latest = {
        row.as_of: vintages.renamed(weights, vintages.renames(session, universe, row.run_id))
        for row in decided[-lag - 2 :]
        if (weights := {held.asset: held.weight for held in mandates.weights(session, mandate, row.as_of)})
    }
    ledger = realize.resume(panel, lag, decided, mandates.performance(session, mandate), latest)

    for start in range(0, len(diagnostics), MONTHS_IN_MEMORY):
        tables = _Tables()
        for month in _months(session, universe, settings, diagnostics[start : start + MONTHS_IN_MEMORY]):
            _advance(tables, panel, ledger, settings, month, lag)
            progress(f"mandate {name}", start + len(tables.months), len(diagnostics))
        session.insert("mandate_months", tables.months, run_id=run_id, **mandate.key)
        session.insert("mandate_weights", tables.weights, **mandate.key)
        performance = [row | {"vintage": used[row["held_month"]]} for row in tables.performance]
        session.insert("mandate_performance", performance, **mandate.key)
    return mandates.months(session, mandate)[-1]


def _edition(
    session: Session, name: str, settings: MandateSettings, universe: Edition, run_id: int, restate: bool
) -> MandateEdition:
    for estimator in (settings.estimator, settings.fallback):
        if estimator and estimator not in universe.definition.estimators:
            raise SettingsError(
                f"{universe.universe} is stored without {estimator}. Choose one of "
                f"{', '.join(universe.definition.estimators)}, or restate the universe with it."
            )
    stored = mandates.current(session).get(name)
    if stored and not restate:
        if stored.settings == settings:
            return stored
        if any(row.status == "ok" for row in mandates.months(session, stored)):
            changed = [key for key, value in settings if value != getattr(stored.settings, key)]
            raise SettingsError(
                f"it is stored with another {', '.join(changed)}. Give the new mandate another name, or "
                f"recompute its history with `erse restate --mandate {name}`."
            )
    return mandates.begin(session, name, settings, universe, run_id)


def _months(
    session: Session, universe: Edition, settings: MandateSettings, diagnostics: list[Row]
) -> Iterator[_Month]:
    first, last = diagnostics[0].as_of, diagnostics[-1].as_of
    estimators = [name for name in (settings.estimator, settings.fallback) if name]
    loaded = {name: covariances.load(session, universe, name, first, last) for name in estimators}
    runs = {estimate.run_id for estimate in loaded[settings.estimator].values()}
    names = {run_id: vintages.renames(session, universe, run_id) for run_id in runs}
    for month in diagnostics:
        estimates = {}
        for estimator in estimators:
            stored = loaded[estimator][month.as_of]
            assets = [names[stored.run_id].get(asset, asset) for asset in stored.assets]
            estimates[estimator] = replace(stored, assets=assets)
        yield _Month(month.as_of, month.severity == "critical", estimates)


def _advance(
    tables: _Tables, panel: Panel, ledger: Ledger, settings: MandateSettings, month: _Month, lag: int
) -> None:
    row = panel.row(month.as_of)
    if realization := ledger.realize(row):
        cost = (realization.turnover or 0.0) * settings.cost_bps / 10_000
        tables.performance.append(realize.performance_row(panel, row, realization) | {"cost": cost})

    holdings = ledger.holdings(row)
    record, weights, risk = _solve(panel, settings, month, holdings)
    record = _EMPTY_MONTH | record | {"as_of": month.as_of, "held_month": add_months(month.as_of, 1 + lag)}
    # Without targets nothing is traded, so the holdings carry on.
    weights = holdings if weights is None else weights
    if weights is not None:
        record |= asdict(ledger.decide(row, weights, record["predicted_variance"]))
        listed = ~np.isnan(risk) if holdings is None else ~np.isnan(risk) | (holdings != 0)
        shares = np.nan_to_num(risk)
        tables.weights += [
            {
                "as_of": month.as_of,
                "position": column,
                "asset": panel.assets[column],
                "weight": weights[column],
                "trade": None if holdings is None else weights[column] - holdings[column],
                "risk_contribution": None if record["predicted_variance"] is None else shares[column],
            }
            for column in np.flatnonzero(listed).tolist()
        ]
    tables.months.append(record)


def _solve(
    panel: Panel, settings: MandateSettings, month: _Month, holdings: Vector | None
) -> tuple[Record, Vector | None, Vector]:
    """The month's row, its targets if there are any, and their risk contributions (NaN for assets left out)."""
    risk = np.full(len(panel.assets), np.nan)
    estimator, fallback_reason = settings.estimator, None
    if settings.fallback and (reason := month.estimates[estimator].reason):
        estimator, fallback_reason = settings.fallback, f"{estimator} is unavailable: {reason}"
    elif settings.fallback and settings.fallback_on_critical and month.critical:
        estimator, fallback_reason = settings.fallback, "the positive_correlation alert is critical"
    record: Record = {"estimator": estimator, "fallback_reason": fallback_reason}
    estimate = month.estimates[estimator]
    if estimate.reason:
        return (
            record | {"status": "unavailable", "reason": f"{estimator} is unavailable: {estimate.reason}"},
            None,
            risk,
        )

    included = np.array([panel.columns[asset] for asset in estimate.assets])
    try:
        targets = rebalance(panel.assets, included, estimate.covariance, settings, holdings)
    except NoSolution as error:
        return record | {"status": "infeasible", "reason": str(error)}, None, risk
    risk[included] = 0.0
    # 1/n has no covariance of its own, so the mandate's other estimator measures its risk.
    covariance = estimate.covariance or next(
        (e.covariance for e in month.estimates.values() if e.covariance), None
    )
    if covariance:
        risk[included] = risk_contributions(covariance, targets.weights[included])
        record["predicted_variance"] = covariance.variance_of(targets.weights[included])
    return record | {"status": "ok", "note": targets.note}, targets.weights, risk
