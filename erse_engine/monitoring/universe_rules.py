"""The alert rules on each month of a universe. Each is a function of that month's `Facts`, and a line of `RULES`."""

from collections.abc import Callable, Mapping
from math import sqrt
from statistics import fmean, median

from erse_engine.config.settings import Settings, Thresholds
from erse_engine.errors import SettingsError, unknown_name
from erse_engine.evaluation.asset_selection import too_safe_in_words
from erse_engine.monitoring.episodes import Finding
from erse_engine.monitoring.facts import Facts
from erse_engine.monitoring.floor_messages import harm_in_words, weak_shrinkage_in_words
from erse_engine.monitoring.nearly_constant import nearly_constant_in_words
from erse_engine.monitoring.rivals import T_TO_CLOSE, T_TO_OPEN, leads_over
from erse_engine.monitoring.rule_kinds import OPERATIONAL_RULES, VINTAGE_RULES
from erse_engine.records import Pair
from erse_engine.wording import first_few

BASELINE_MONTHS = 12
RISK_MONTHS = 12
# Below this much trading, even a multiple of the usual amount is of no concern.
NEGLIGIBLE_TURNOVER = 0.1

# From the facts, the thresholds and the subjects that are already open, to findings by subject.
Rule = Callable[[Facts, Thresholds, frozenset[str]], Mapping[str, Finding]]


def positive_correlation(facts: Facts, thresholds: Thresholds, _open: frozenset[str]) -> dict[str, Finding]:
    month = facts.diagnostics
    if month.severity is None:
        return {}
    n_pairs = month.n_assets * (month.n_assets - 1) // 2
    worst, *others = [pair for pair in month.lowest_pairs if pair["correlation"] <= 0][:5]
    sentences = [
        f"{month.nonpositive_pairs} of {n_pairs} pairs ({_share(month.nonpositive_pairs / n_pairs)}) "
        f"{'has' if month.nonpositive_pairs == 1 else 'have'} a correlation of 0 or less in the "
        f"{month.n_months} months to {month.as_of:%Y-%m}.",
        f"Worst: {_pair(worst)} (95% interval {month.min_correlation_low:.3f} to {month.min_correlation_high:.3f}).",
    ]
    if others:
        sentences.append(f"Next: {'; '.join(map(_pair, others))}.")
    involved = ", ".join(f"{entry['asset']} ({entry['pairs']})" for entry in month.most_involved)
    sentences.append(f"Most involved, with their number of pairs: {involved}.")
    if month.significant_pairs:
        sentences.append(f"Pairs that are negative beyond sampling noise: {month.significant_pairs}.")
    else:
        sentences.append("Allowing for the number of pairs, none is negative beyond sampling noise.")
    if month.mixed_signs:
        sentences.append("The leading eigenvector has mixed signs.")
    if month.floor is not None and facts.lead == "erse":
        sentences.insert(1, harm_in_words(month.floor, thresholds.weak_floor))
    return {"": Finding(month.severity, " ".join(sentences))}


def weak_shrinkage(facts: Facts, thresholds: Thresholds, is_open: frozenset[str]) -> dict[str, Finding]:
    """It lasts until the floor is well clear of the threshold."""
    floor = facts.diagnostics.floor
    if facts.lead != "erse" or floor is None or floor >= thresholds.weak_floor * (1.5 if is_open else 1):
        return {}
    message = f"In {facts.diagnostics.as_of:%Y-%m} {weak_shrinkage_in_words(floor)}"
    return {"": Finding("critical" if floor < thresholds.critical_floor else "warning", message)}


def nearly_constant(facts: Facts, thresholds: Thresholds, is_open: frozenset[str]) -> dict[str, Finding]:
    """Each asset has an episode of its own, which lasts until its volatility is twice the threshold."""
    month, threshold = f"{facts.diagnostics.as_of:%Y-%m}", thresholds.nearly_constant
    return {
        asset: Finding("warning", f"In the window to {month}, {nearly_constant_in_words({asset: share})}")
        for asset, share in facts.volatilities.nearly_constant(2 * threshold).items()
        if share < threshold or asset in is_open
    }


def gaps_as_zero(facts: Facts, _thresholds: Thresholds, _open: frozenset[str]) -> dict[str, Finding]:
    if not facts.many_gaps:
        return {}
    month, worst_first = (
        facts.diagnostics,
        sorted(facts.many_gaps.items(), key=lambda entry: (-entry[1], entry[0])),
    )
    assets = first_few([f"{asset} ({count})" for asset, count in worst_first])
    advice = too_safe_in_words(worst_first[0][1], month.n_months, facts.min_history)
    return {
        "": Finding(
            "warning", f"Assets with many gaps in the window to {month.as_of:%Y-%m}: {assets}. {advice}"
        )
    }


def estimator_outperformed(
    facts: Facts, thresholds: Thresholds, is_open: frozenset[str]
) -> dict[str, Finding]:
    findings = {}
    for name in (name for name in facts.in_use if name in facts.realized and name != "ew"):
        least_t, least_ratio = (
            (T_TO_CLOSE, 1.0) if name in is_open else (T_TO_OPEN, thresholds.variance_ratio)
        )
        leads = [
            lead for lead in leads_over(name, facts.realized) if lead.t > least_t and lead.ratio > least_ratio
        ]
        if leads:
            findings[name] = Finding(
                "warning",
                f"In {leads[0].n_months} months to {facts.diagnostics.as_of:%Y-%m} the unconstrained weights of {name} "
                f"had {leads[0].ratio:.2f} times the variance of those of {leads[0].rival}, which is {leads[0].t:.1f} "
                "standard errors more. `erse backtest` shows whether that holds under a mandate's limits.",
            )
    return findings


def low_correlation(facts: Facts, thresholds: Thresholds, is_open: frozenset[str]) -> dict[str, Finding]:
    """The early warning. It gives way to `positive_correlation`, or else lasts until twice the threshold."""
    month = facts.diagnostics
    if not 0 < (month.min_correlation or 0) < thresholds.min_correlation * (2 if is_open else 1):
        return {}
    message = f"The lowest correlation in {month.as_of:%Y-%m} is {_pair(month.lowest_pairs[0])}."
    return {"": Finding("warning", f"{message} ERSE assumes that all are above 0.")}


def condition_jump(facts: Facts, thresholds: Thresholds, _open: frozenset[str]) -> dict[str, Finding]:
    return _jump(facts, "condition_number", thresholds.condition_jump, "{:,.0f}")


def turnover_jump(facts: Facts, thresholds: Thresholds, _open: frozenset[str]) -> dict[str, Finding]:
    if (facts.estimates[-1].turnover or 0) < NEGLIGIBLE_TURNOVER:
        return {}
    return _jump(facts, "turnover", thresholds.turnover_jump, "{:.0%}")


def leverage_jump(facts: Facts, thresholds: Thresholds, _open: frozenset[str]) -> dict[str, Finding]:
    return _jump(facts, "gross_exposure", thresholds.leverage_jump, "{:.2f}")


def risk_above_forecast(facts: Facts, thresholds: Thresholds, _open: frozenset[str]) -> dict[str, Finding]:
    recent = [z for row in facts.performance[-RISK_MONTHS:] if (z := row.standardized_return) is not None]
    if len(recent) < RISK_MONTHS:
        return {}
    ratio = sqrt(fmean(z * z for z in recent))
    if ratio <= thresholds.risk_ratio:
        return {}
    last = facts.performance[-1]
    message = (
        f"In the {RISK_MONTHS} months to {last.held_month:%Y-%m} the volatility of {facts.lead}'s weights "
        f"was {ratio:.2f} times the calibrated forecast."
    )
    return {facts.lead: Finding("critical" if ratio > 1.5 * thresholds.risk_ratio else "warning", message)}


def estimator_unavailable(
    facts: Facts, _thresholds: Thresholds, is_open: frozenset[str]
) -> dict[str, Finding]:
    """A benchmark that has never worked, such as `sample` on a large universe, is no news."""
    watched = {
        facts.lead,
        *is_open,
        *(row.estimator for row in facts.previous_statuses if row.status == "ok"),
    }
    return {
        row.estimator: Finding(
            "critical" if row.estimator == facts.lead else "warning",
            f"{row.estimator} has no estimate for {row.as_of:%Y-%m}: {row.reason}.",
        )
        for row in facts.statuses
        if row.status != "ok" and row.estimator in watched
    }


def assets_excluded(facts: Facts, _thresholds: Thresholds, _open: frozenset[str]) -> dict[str, Finding]:
    """An excluded asset is sold, which is right for a delisting and wrong for a return that is merely late."""
    if not facts.departures:
        return {}
    month = f"{facts.diagnostics.as_of:%Y-%m}"
    assets = first_few([f"{row.asset} ({row.reason})" for row in facts.departures])
    return {month: Finding("warning", f"Newly left out of {month}, and so without weight: {assets}.")}


RULES: dict[str, Rule] = {
    "positive_correlation": positive_correlation,
    "weak_shrinkage": weak_shrinkage,
    "nearly_constant": nearly_constant,
    "gaps_as_zero": gaps_as_zero,
    "estimator_outperformed": estimator_outperformed,
    "low_correlation": low_correlation,
    "condition_jump": condition_jump,
    "turnover_jump": turnover_jump,
    "leverage_jump": leverage_jump,
    "risk_above_forecast": risk_above_forecast,
    "estimator_unavailable": estimator_unavailable,
    "assets_excluded": assets_excluded,
}
# Every rule that users can name. The others judge a vintage, a mandate or a run.
RULE_NAMES = (*RULES, *VINTAGE_RULES, *sorted(OPERATIONAL_RULES))


def check_muted(settings: Settings) -> None:
    for universe, table in settings.universes.items():
        for name in table.mute:
            if name == "failed_run":
                raise SettingsError(
                    f"[universes.{universe}] mute: a failure cannot be muted. Take failed_run out."
                )
            if name not in RULE_NAMES:
                raise SettingsError(f"[universes.{universe}] mute: {unknown_name('rule', name, RULE_NAMES)}")


def _jump(facts: Facts, column: str, factor: float, style: str) -> dict[str, Finding]:
    *earlier, value = [getattr(row, column) for row in facts.estimates[-1 - BASELINE_MONTHS :]]
    earlier = [past for past in earlier if past is not None]
    if value is None or len(earlier) < BASELINE_MONTHS / 2 or value <= factor * median(earlier):
        return {}
    latest = facts.estimates[-1]
    message = (
        f"The {column.replace('_', ' ')} of {latest.estimator} is {style.format(value)} in {latest.as_of:%Y-%m}, "
        f"against a median of {style.format(median(earlier))} in the {len(earlier)} months before."
    )
    return {latest.estimator: Finding("warning", message)}


def _pair(pair: Pair) -> str:
    return f"{pair['asset_i']} and {pair['asset_j']} at {pair['correlation']:.3f}"


def _share(share: float) -> str:
    return f"{share:.1%}" if share >= 0.0005 else "under 0.1%"
