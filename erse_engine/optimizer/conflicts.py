"""Which of a mandate's limits contradict each other."""

from collections.abc import Callable

from erse_engine.config.limits import EQUAL, Limits
from erse_engine.optimizer.constraints import SLACK, Constraints, NoSolution
from erse_engine.optimizer.market import Market
from erse_engine.optimizer.objective import Objective
from erse_engine.optimizer.terms import Terms
from erse_engine.wording import first_few

_KEYS = ("max_tracking_error", "long_only", "min_weight", "max_weight", "max_active", "max_gross", "cash")
# Beyond this many, the bounds of single assets are not told apart.
MOST_BOUNDS_TRIED = 30
# None of these makes a breach.
ALLOWANCES = (SLACK / 500, SLACK / 100, SLACK / 10, 0.9 * SLACK)


def rounding_allowance(month: Constraints, objective: Objective) -> float:
    """How far to widen limits that only rounding puts out of reach, such as max_weight = 0.0333333333 on 30 assets.

    It is 0 if the limits can be met as they are, or if they truly contradict each other.
    """

    def suffices(allowance: float) -> bool:
        return objective.start(month.region(allowance=allowance), None) is not None

    if suffices(0.0) or not suffices(ALLOWANCES[-1]):
        return 0.0
    return next(filter(suffices, ALLOWANCES))


def if_all_could_be_traded(month: Constraints) -> Terms:
    """The terms without `no_trade`, and with a benchmark of only those members that have an estimate."""
    terms = month.terms.with_parts(no_trade={})
    if month.benchmark is None or not month.benchmark_outside.any():
        return terms
    inside = month.benchmark - month.benchmark_outside
    return terms.with_parts(benchmark=dict(enumerate(inside / inside.sum())) if inside.sum() > 0 else EQUAL)


def can_be_met(terms: Terms, market: Market) -> bool:
    """Whatever the turnover."""
    month = Constraints(terms, market)
    objective = Objective(month)
    region = month.region(allowance=rounding_allowance(month, objective))
    start = objective.start(region, None)
    return start is not None and objective.can_track(region, start)


def conflict(terms: Terms, market: Market) -> NoSolution:
    """Names limits that cannot hold together, of which none can be left out."""
    for lift in _lifts(terms):
        if not can_be_met(without := lift(terms), market):
            terms = without
    limits = terms.limits
    parts = [key if key == "long_only" else f"{key} = {getattr(limits, key):g}" for key in _in_force(limits)]
    if names := [market.names[asset] for asset in terms.bounds]:
        parts.append(f"the bounds of {first_few(names)}")
    parts += [f"group {name}" for name in terms.groups]
    total = "sum to 1" if not limits.cash else "sum to 1 with the cash"
    return NoSolution(
        f"no weights of the {len(market.included)} assets {total} and meet {' and '.join(parts)}"
    )


def _in_force(limits: Limits) -> list[str]:
    return [key for key in _KEYS if getattr(limits, key) != Limits.model_fields[key].default]


def _lifts(terms: Terms) -> list[Callable[[Terms], Terms]]:
    def key(name: str) -> Callable[[Terms], Terms]:
        return lambda terms: terms.with_limits(**{name: Limits.model_fields[name].default})

    def entries(field: str, names: list[object]) -> Callable[[Terms], Terms]:
        return lambda terms: terms.with_parts(
            **{field: {name: entry for name, entry in getattr(terms, field).items() if name not in names}}
        )

    single = terms.bounds if len(terms.bounds) <= MOST_BOUNDS_TRIED else ()
    return [
        *map(key, _in_force(terms.limits)),
        entries("bounds", list(terms.bounds)),
        *(entries("bounds", [asset]) for asset in single),
        *(entries("groups", [name]) for name in terms.groups),
    ]
