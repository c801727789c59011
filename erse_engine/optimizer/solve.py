"""Solving one month of a mandate: from an estimate and the holdings to the targets."""

from dataclasses import dataclass

import numpy as np

from erse_engine.arrays import Vector
from erse_engine.estimators.low_rank import LowRank
from erse_engine.optimizer import absences
from erse_engine.optimizer.conflicts import can_be_met, conflict, if_all_could_be_traded, rounding_allowance
from erse_engine.optimizer.constraints import SLACK, Constraints, NoSolution
from erse_engine.optimizer.linear_program import nearest_within_reach
from erse_engine.optimizer.objective import Objective
from erse_engine.optimizer.quadratic_program import MOST_MOVING, TooLarge
from erse_engine.optimizer.region import Distance, Region
from erse_engine.optimizer.small_trades import too_small, without_small_trades
from erse_engine.optimizer.trade_pattern import NoPattern, trade_pattern
from erse_engine.records import NO_TRADE, Breach
from erse_engine.wording import first_few


@dataclass(frozen=True, eq=False)
class Targets:
    """`weights` are over all assets. `breaches` are the limits that they still break, and `note` says what else."""

    weights: Vector
    breaches: list[Breach]
    binding: list[str]
    note: str | None


def solve_month(month: Constraints, holdings: Vector | None) -> Targets:
    """Raises `NoSolution` if the limits contradict each other, whatever is held."""
    _refuse_too_large(month)
    if obstacle := absences.obstacle(month.terms, month.market):
        raise NoSolution(obstacle)
    if holdings is not None:
        holdings = _without_dust(month, holdings)
        month = Constraints(month.terms, month.market, holdings) if month.terms.no_trade else month
    limits, included = month.limits, month.market.included
    notes = absences.notes(month.terms, month.market, holdings)
    kept = None if holdings is None else holdings[included]
    turnover = None if holdings is None else _turnover(month, holdings, notes)
    objective = Objective(month)
    region, weights = _optimum(month, objective, turnover, kept)
    binding = []
    if turnover and turnover.of(weights) >= turnover.limit - SLACK:
        binding.append("max_turnover")
    if kept is not None and len(too_small(weights, kept, limits.min_trade)):
        binding.append("min_trade")
        weights = _of_minimum_size(month, objective, region, weights, kept, notes)
    targets = month.spread(weights)
    breaches = month.breaches(targets) if holdings is None else month.breaches_of_trades(holdings, targets)
    return Targets(targets, breaches, [*month.binding(targets), *binding], " ".join(notes) or None)


def _without_dust(month: Constraints, holdings: Vector) -> Vector:
    """A holding that only rounding keeps from 0 or a bound would leave the solver a step too small to take."""
    for corner in (np.zeros(len(holdings)), *month.bounds):
        holdings = np.where(np.abs(holdings - corner) < NO_TRADE / 2, corner, holdings)
    return holdings


def _refuse_too_large(month: Constraints) -> None:
    limits, n_assets = month.limits, len(month.market.included)
    has_floor = limits.long_only or (limits.min_weight is not None and limits.min_weight >= 0)
    holds_few = has_floor or limits.max_gross is not None
    if n_assets > MOST_MOVING and (
        limits.tracks_benchmark or month.market.covariance is None or not holds_few
    ):
        raise TooLarge(n_assets)


def _turnover(month: Constraints, holdings: Vector, notes: list[str]) -> Distance | None:
    """What the included assets may trade, and at what price in units of variance."""
    limits, included = month.limits, month.market.included
    price = limits.cost_bps / 10_000 / limits.risk_aversion if limits.risk_aversion else 0.0
    if limits.max_turnover is None:
        return Distance(holdings[included], np.inf, price) if price or limits.min_trade else None
    departed = holdings - month.spread(holdings[included])
    closed, reinvested = float(np.abs(departed).sum()), abs(float(departed.sum()))
    if closed + reinvested <= limits.max_turnover:
        return Distance(holdings[included], limits.max_turnover - closed, price)
    names = first_few([month.market.names[asset] for asset in np.flatnonzero(departed).tolist()])
    notes.append(
        f"Closing {closed:.2%} in assets that are left out of this month ({names}), and reinvesting it, comes on top "
        "of max_turnover."
    )
    return Distance(holdings[included], limits.max_turnover + reinvested, price)


def _optimum(
    month: Constraints, objective: Objective, turnover: Distance | None, kept: Vector | None
) -> tuple[Region, Vector]:
    """The region is widened if only rounding, the cap on turnover or untradable assets put it out of reach."""
    region = month.region(turnover)
    start = objective.start(region, kept)
    if start is None and (allowance := rounding_allowance(month, objective)):
        region = month.region(turnover, allowance)
        start = objective.start(region, kept)
    if start is not None and objective.tracks(weights := objective.minimum(region, start)):
        return region, weights
    is_capped = kept is not None and month.limits.max_turnover is not None
    is_hindered = is_capped or month.terms.no_trade or month.benchmark_outside.any()
    unhindered = if_all_could_be_traded(month)
    if not (is_hindered and can_be_met(unhindered, month.market)):
        raise conflict(unhindered, month.market)
    if start is not None:
        return region, weights
    region, start = nearest_within_reach(region, np.zeros(len(region.lower)) if kept is None else kept)
    return region, objective.minimum(region, start)


def _of_minimum_size(
    month: Constraints, objective: Objective, region: Region, weights: Vector, kept: Vector, notes: list[str]
) -> Vector:
    must_track, least = objective.tracks(weights), month.limits.min_trade

    def solve(narrower: Region, near: Vector) -> Vector | None:
        start = objective.start(narrower, near)
        if start is None or (must_track and not objective.can_track(narrower, start)):
            return None
        return objective.minimum(narrower, start)

    adjusted = without_small_trades(region, weights, kept, least, solve)
    if not len(small := too_small(adjusted, kept, least)):
        return adjusted
    pattern = trade_pattern(region, weights, kept, least)
    found = solve(pattern, weights) if isinstance(pattern, Region) else None
    if found is not None and not len(too_small(found, kept, least)):
        return found
    names = first_few([month.market.names[asset] for asset in month.market.included[small]])
    if pattern is NoPattern.IMPOSSIBLE:
        notes.append(f"The other limits need a trade below min_trade. The targets have one in {names}.")
    else:
        notes.append(
            f"The targets have a trade below min_trade in {names}. No way to meet the other limits without such a "
            "trade was found, but there may be one."
        )
    return adjusted


def risk_contributions(covariance: LowRank, weights: Vector) -> Vector:
    """Each asset's share wᵢ(Σw)ᵢ / wᵀΣw of the variance."""
    contributions = weights * covariance.times(weights)
    shares: Vector = contributions / (contributions.sum() or 1)
    return shares
