"""What the report says of a mandate beyond its weights: limits, causes of its trades, and how its forecasts did."""

from collections.abc import Sequence
from dataclasses import dataclass

from erse_engine.arrays import Vector, as_vector
from erse_engine.book.mandate_walk import stored_constraints
from erse_engine.forecasting.tails import kupiec
from erse_engine.optimizer.breaches import subject_of
from erse_engine.optimizer.constraints import SLACK, Constraints
from erse_engine.rebalancing.trade_causes import causes
from erse_engine.records import MandateMonth, MandateRisk, MandateWeight, Performance
from erse_engine.store.session import Session
from erse_engine.store.tables import mandates
from erse_engine.store.tables.mandates import MandateEdition
from erse_engine.store.tables.vintages import Timeline


@dataclass(frozen=True)
class Limit:
    """`state` is broken, binding or empty."""

    setting: str
    subject: str
    value: float
    bound: float
    state: str


@dataclass(frozen=True)
class TailTest:
    level: float
    n_months: int
    n_breaches: int
    p_value: float


def limits(month: Constraints, decided: MandateMonth, weights: Vector) -> list[Limit]:
    """Each at the asset that comes closest to it."""
    broken, found = {(breach["key"], breach["subject"]) for breach in decided.breaches}, []
    for near in month.closest(weights):
        key, binds = near["key"], abs(near["value"] - near["bound"]) <= SLACK
        state = _state(is_broken=(key, near["subject"]) in broken, binds=binds and key != "cash")
        if state or key != "cash" or near["bound"]:
            subject = "" if (key, state) == ("long_only", "binding") else subject_of(near)
            found.append(Limit(key, subject, near["value"], near["bound"], state))
    if (cap := month.limits.max_turnover) is not None and decided.turnover is not None:
        state = _state(is_broken=decided.turnover > cap + 10 * SLACK, binds=decided.turnover >= cap - SLACK)
        found.append(Limit("max_turnover", "", decided.turnover, cap, state))
    return found


def _state(*, is_broken: bool, binds: bool) -> str:
    if is_broken:
        return "broken"
    return "binding" if binds else ""


def causes_of_trades(
    session: Session,
    timeline: Timeline,
    mandate: MandateEdition,
    decided: Sequence[MandateMonth],
    now: Constraints,
) -> dict[str, float] | None:
    """Of the last of the `decided` months, if it and the one before have targets."""
    if len(decided) < 2 or decided[-2].reason or not decided[-1].turnover:
        return None
    n_assets = len(now.market.names)
    last, rows = (mandates.targets(session, mandate, month.as_of, month.as_of) for month in decided[-2:])
    targets = weights_of(rows, n_assets)
    holdings = targets - as_vector({row.asset_id: row.trade or 0.0 for row in rows}, n_assets)
    return causes(
        stored_constraints(session, timeline, mandate, decided[-2]),
        now,
        weights_of(last, n_assets),
        holdings,
        targets,
    )


def weights_of(rows: Sequence[MandateWeight], n_assets: int) -> Vector:
    return as_vector({row.asset_id: row.weight for row in rows}, n_assets)


def tail_tests(forecasts: Sequence[MandateRisk], realized: Sequence[Performance]) -> list[TailTest]:
    returns, found = {month.as_of: month.target_return or 0.0 for month in realized}, []
    for level, name in ((0.95, "value_at_risk_95"), (0.99, "value_at_risk_99")):
        beyond = [
            -returns[month.as_of] > at_risk
            for month in forecasts
            if month.as_of in returns and (at_risk := getattr(month, name)) is not None
        ]
        if beyond:
            found.append(TailTest(level, len(beyond), sum(beyond), kupiec(sum(beyond), len(beyond), level)))
    return found
