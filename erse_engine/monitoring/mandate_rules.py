"""The alert rules on a mandate's targets and holdings. `pipeline/monitor_mandates.py` applies them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import sqrt

from erse_engine.arrays import Vector
from erse_engine.config.settings import MandateSettings, Thresholds
from erse_engine.monitoring.episodes import Finding
from erse_engine.optimizer.absences import (
    obstacle,
    on_doubtful_names,
    on_members_without_returns,
    on_young_assets_sold,
)
from erse_engine.optimizer.breaches import listed
from erse_engine.optimizer.market import Market
from erse_engine.optimizer.terms import Terms
from erse_engine.records import Breach, MandateMonth, MandateRisk, Performance, Rebalance

# Prices alone take real holdings a little beyond their limits, so these alert only this share of a limit beyond it.
DRIFT_ALLOWED = 0.2
SMALLEST_BREACH, SMALLEST_CASH_BREACH = 0.0005, 0.02
# A yearly figure below this can double without mattering.
NEGLIGIBLE_RISK = 0.005

# Yearly figures by their names, such as "volatility of the targets".
Risks = Mapping[str, float]


@dataclass(frozen=True)
class HeldNow:
    """A mandate's real holdings, as its file has them. The figures are a year's."""

    volatility: float
    tracking_error: float | None
    breaches: Sequence[Breach]


def no_targets(month: MandateMonth) -> str:
    return f"no targets for {month.as_of:%Y-%m}: {month.reason}."


def fallback(month: MandateMonth) -> Finding | None:
    message = f"The targets of {month.as_of:%Y-%m} use {month.estimator}, because {month.fallback_reason}."
    return Finding("warning", message) if month.fallback_reason else None


def targets_break_limits(month: MandateMonth, latest: Rebalance | None) -> Finding | None:
    """Orders on request take the place of a live month's targets, and stand beside simulated ones."""
    breaches = month.breaches
    if latest and latest.as_of == month.as_of and (month.live or latest.breaches):
        # Whole lots and their costs put nearly every set a little beyond some limit, which its own files report.
        unrounded = {(breach["key"], breach["subject"]) for breach in month.breaches}
        breaches = [
            breach
            for breach in latest.breaches
            if not latest.quotes
            or (breach["key"], breach["subject"]) in unrounded
            or _size(breach) > _allowance(breach)
        ]
    if not breaches:
        return None
    return Finding(
        "warning",
        f"The targets for {month.held_month:%Y-%m} come as near to the limits as they can, and still break them: "
        f"{listed(breaches)}.",
        _sizes_of(breaches),
    )


def loss(
    held: Performance,
    forecast: MandateRisk,
    value: float | None,
    thresholds: Thresholds,
    *,
    has_holdings: bool,
) -> Finding | None:
    """`value` is the portfolio's value when the month began, if that is known.

    A mandate that `has_holdings` lost no money in a month that was simulated, so that is never critical.
    """
    lost = -held.realized_return
    at_risk = forecast.value_at_risk_99
    volatility = forecast.volatility / sqrt(12)
    beyond = at_risk is not None and lost > max(at_risk, 0)
    if not (beyond or lost > thresholds.loss_volatilities * volatility > 0):
        return None
    what = "The simulated portfolio"
    if held.live:
        what = "What was presumably held" if held.assumed else "What was held"
    money = f", or {lost * value:,.0f}," if value else ""
    sentence = f"{what} lost {lost:.1%}{money} in {held.held_month:%Y-%m}"
    if volatility:
        sentence += f", which is {lost / volatility:.1f} times the forecast volatility"
    if at_risk is not None:
        sentence += f", and {'beyond' if beyond else 'within'} the 99% value at risk of {at_risk:.1%}"
    is_critical = beyond and (held.live or not has_holdings)
    return Finding("critical" if is_critical else "warning", f"{sentence}.")


def unknown_assets(terms: Terms, upcoming: Terms, market: Market, holdings: Vector) -> Finding | None:
    """`upcoming` are next month's terms. The sizes make an acknowledged episode news again when it gains a name."""
    named = {*terms.members, *terms.no_trade, *terms.limited_assets}
    sizes = {market.names[asset]: 1.0 for asset in market.lacking if asset in named}
    if fault := obstacle(upcoming, market):
        return Finding(
            "critical", f"As the files are now, the next month will have no targets: {fault}.", sizes
        )
    sentences = [*on_doubtful_names(terms, market, holdings), on_members_without_returns(terms, market)]
    return Finding("warning", " ".join(filter(None, sentences)), sizes) if any(sentences) else None


def young_assets_sold(market: Market, traded_holdings: Vector) -> Finding | None:
    sentence = on_young_assets_sold(market, traded_holdings)
    advice = "Then `erse rebalance` replaces the orders. A new min_history first needs `erse restate`."
    return Finding("warning", f"{sentence} {advice}") if sentence else None


def risk_jump(now: Risks, before: Risks, thresholds: Thresholds) -> Finding | None:
    jumped = {
        name: value
        for name, value in now.items()
        if before.get(name) and value > max(thresholds.risk_jump * before[name], NEGLIGIBLE_RISK)
    }
    sentences = [
        f"The {name} is {value:.1%} a year, up from {before[name]:.1%}." for name, value in jumped.items()
    ]
    return Finding("warning", " ".join(sentences), jumped) if jumped else None


def risk_above_limit(now: Risks, settings: MandateSettings) -> Finding | None:
    limits = {
        name: settings.alert_volatility if name.startswith("volatility") else settings.alert_tracking_error
        for name in now
    }
    over = {name: now[name] for name, limit in limits.items() if limit and now[name] > limit}
    sentences = [
        f"The {name} is {value:.1%} a year, above {limits[name]:.1%}." for name, value in over.items()
    ]
    return Finding("warning", " ".join(sentences), over) if over else None


def risks(whose: str, volatility: float, tracking_error: float | None) -> dict[str, float]:
    figures = {"volatility": volatility, "tracking error": tracking_error}
    return {f"{figure} of the {whose}": value for figure, value in figures.items() if value is not None}


def holdings_break_limits(held: HeldNow) -> Finding | None:
    breaches = [breach for breach in held.breaches if _size(breach) > _allowance(breach)]
    if not breaches:
        return None
    return Finding("warning", f"The real holdings break the limits: {listed(breaches)}.", _sizes_of(breaches))


def _sizes_of(breaches: Sequence[Breach]) -> dict[str, float]:
    return {f"{breach['key']} {breach['subject']}": _size(breach) for breach in breaches}


def _size(breach: Breach) -> float:
    return abs(breach["value"] - breach["bound"])


def _allowance(breach: Breach) -> float:
    return max(
        DRIFT_ALLOWED * abs(breach["bound"]),
        SMALLEST_CASH_BREACH if breach["key"] == "cash" else SMALLEST_BREACH,
    )
