"""The alert rules on the risk of what a mandate holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import sqrt

from erse_engine.config.settings import MandateSettings, Thresholds
from erse_engine.monitoring.episodes import Finding
from erse_engine.portfolio.breaches import listed
from erse_engine.records import Breach, MandateRisk, Performance

# Prices alone take real holdings a little beyond their limits, so these alert only this share of a limit beyond it.
DRIFT_ALLOWED = 0.2
SMALLEST_BREACH, SMALLEST_CASH_BREACH = 0.0005, 0.02
# A yearly figure below this can double without mattering.
NEGLIGIBLE_RISK = 0.005


@dataclass(frozen=True)
class HeldNow:
    """A mandate's real holdings, as its file has them. The figures are a year's."""

    volatility: float
    tracking_error: float | None
    breaches: Sequence[Breach]


def loss(
    held: Performance, forecast: MandateRisk, value: float | None, thresholds: Thresholds
) -> Finding | None:
    """`value` is the portfolio's when the month began, if that is known."""
    lost, at_risk, volatility = (
        -held.realized_return,
        forecast.value_at_risk_99,
        forecast.volatility / sqrt(12),
    )
    beyond = at_risk is not None and lost > max(at_risk, 0)
    if not (beyond or lost > thresholds.loss_volatilities * volatility > 0):
        return None
    what = (
        "What was held"
        if held.live and not held.assumed
        else "The targets"
        if held.live
        else "The simulated portfolio"
    )
    sentence = (
        f"{what} lost {lost:.1%}{f', or {lost * value:,.0f},' if value else ''} in {held.held_month:%Y-%m}"
    )
    if volatility:
        sentence += f", which is {lost / volatility:.1f} times the forecast volatility"
    if at_risk is not None:
        sentence += f", and {'beyond' if beyond else 'within'} the 99% value at risk of {at_risk:.1%}"
    return Finding("critical" if beyond else "warning", f"{sentence}.")


def risk_jump(
    before: MandateRisk, now: MandateRisk, held: HeldNow | None, thresholds: Thresholds
) -> Finding | None:
    sentences = [
        f"The {figure.replace('_', ' ')} of the {whose} is {value:.1%} a year, against {then:.1%} a month ago."
        for figure in ("volatility", "tracking_error")
        for whose, value in _figures(figure, now, held)
        if (then := getattr(before, figure)) and value > max(thresholds.risk_jump * then, NEGLIGIBLE_RISK)
    ]
    return Finding("warning", " ".join(sentences)) if sentences else None


def risk_above_limit(now: MandateRisk, held: HeldNow | None, settings: MandateSettings) -> Finding | None:
    over = [
        (
            value / limit,
            f"The {figure.replace('_', ' ')} of the {whose} is {value:.1%} a year, above {limit:.1%}.",
        )
        for figure in ("volatility", "tracking_error")
        for whose, value in _figures(figure, now, held)
        if (limit := getattr(settings, f"alert_{figure}")) and value > limit
    ]
    return Finding("warning", " ".join(sentence for _, sentence in over), max(over)[0]) if over else None


def holdings_break_limits(held: HeldNow) -> Finding | None:
    breaches = [breach for breach in held.breaches if _size(breach) > _allowance(breach)]
    if not breaches:
        return None
    return Finding("warning", f"The real holdings break the limits: {listed(breaches)}.", size_of(breaches))


def size_of(breaches: Sequence[Breach]) -> float:
    return sum(map(_size, breaches))


def _size(breach: Breach) -> float:
    return abs(breach["value"] - breach["bound"])


def _allowance(breach: Breach) -> float:
    return max(
        DRIFT_ALLOWED * abs(breach["bound"]),
        SMALLEST_CASH_BREACH if breach["key"] == "cash" else SMALLEST_BREACH,
    )


def _figures(figure: str, now: MandateRisk, held: HeldNow | None) -> list[tuple[str, float]]:
    pairs = ("targets", getattr(now, figure)), ("real holdings", getattr(held, figure, None))
    return [(whose, value) for whose, value in pairs if value is not None]
