"""What is stored about a month. The fields are the columns of the views, whose comments describe them."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import NamedTuple, TypedDict

# A change of weight below this is rounding.
NO_TRADE = 1e-10


class EstimatorMonth(NamedTuple):
    """A row of `estimates`."""

    estimator: str
    as_of: date
    status: str
    reason: str | None
    n_assets: int
    condition_number: float | None
    predicted_variance: float | None
    calibrated_variance: float | None
    gross_exposure: float | None
    turnover: float | None
    vintage: str
    run_id: int


class Breach(TypedDict):
    """The `value` of an asset or group (the `subject`), or of the whole, is beyond the `bound` that a `key` sets."""

    key: str
    subject: str
    value: float
    bound: float


class MandateMonth(NamedTuple):
    as_of: date
    held_month: date
    status: str
    reason: str | None
    estimator: str
    fallback_reason: str | None
    note: str | None
    predicted_variance: float | None
    calibrated_variance: float | None
    gross_exposure: float | None
    turnover: float | None
    run_id: int
    live: bool
    rebalance_id: int | None
    opening_id: int | None
    active_variance: float | None
    active_factor: float | None
    tracking_error: float | None
    binding: Sequence[str] | None
    breaches: Sequence[Breach]


class MandateWeight(NamedTuple):
    """One asset of a mandate's month. In a month without targets it is the untraded holding."""

    as_of: date
    position: int
    asset_id: int
    asset: str
    weight: float
    trade: float | None
    risk_contribution: float | None
    benchmark_weight: float | None


class MandateRisk(NamedTuple):
    as_of: date
    volatility: float
    tracking_error: float | None
    beta: float | None
    value_at_risk_95: float | None
    value_at_risk_99: float | None
    expected_shortfall_975: float | None
    unmeasured_weight: float
    correction: float
    from_days: bool


class Rebalance(NamedTuple):
    """Real holdings that were read, and what was to be done with them. With a `reason` they gave no targets.

    `own_cap` is the cap on turnover that `erse rebalance` was given, if any.
    """

    rebalance_id: int
    mandate: str
    universe: str
    as_of: date
    held_month: date
    made_at: datetime
    on_request: bool
    file: str
    sha256: str
    saved_at: datetime
    value: float | None
    estimator: str
    reason: str | None
    note: str | None
    max_turnover: float | None
    turnover: float
    cost: float
    tracking_error: float | None
    binding: Sequence[str]
    holdings_breaches: Sequence[Breach]
    breaches: Sequence[Breach]
    edition: int
    run_id: int
    volatility: float
    holdings_volatility: float
    holdings_tracking_error: float | None
    own_cap: float | None
    quotes: str | None
    doubt: str | None


class Order(NamedTuple):
    """An asset that is held, or is to be. The `shares` held are known if the holdings file counted them.

    With quotes, the trade is a `signed_quantity` of shares at a `price`. The `target_weight` is then what that trade
    leads to, and the `unrounded_weight` is the solver's.
    """

    asset_id: int
    asset: str
    current_weight: float
    target_weight: float
    shares: float | None = None
    signed_quantity: float | None = None
    price: float | None = None
    unrounded_weight: float | None = None

    @property
    def trade_weight(self) -> float:
        change = self.target_weight - self.current_weight
        return change if abs(change) >= NO_TRADE else 0.0

    @property
    def solved_weight(self) -> float:
        return self.target_weight if self.unrounded_weight is None else self.unrounded_weight

    @property
    def side(self) -> str:
        return "buy" if self.trade_weight > 0 else "sell"


class OrderSet(NamedTuple):
    """Orders as they were issued. Only their `state` changes, as docs/orders.md describes.

    Once a set `was_withdrawn`, its month is due other orders, however the set is marked later.
    """

    order_set: str
    rebalance: Rebalance
    replaces: str | None
    warnings: Sequence[str]
    state: str = "open"
    reason: str | None = None
    closed_at: datetime | None = None
    was_withdrawn: bool = False

    @property
    def is_marked(self) -> bool:
        return self.state in ("done", "cancelled")


class Performance(NamedTuple):
    """Of an estimator's weights or, with the fields from `cost` on, of a mandate.

    If a row's return is from the fund's books, the `inferred_` fields keep what its holdings implied.
    """

    as_of: date
    held_month: date
    realized_return: float
    realized_variance: float | None
    turnover: float | None
    standardized_return: float | None
    bias_statistic: float | None
    bias_low: float | None
    bias_high: float | None
    unpriced_weight: float
    vintage: str
    cost: float = 0.0
    live: bool = False
    assumed: bool = False
    target_return: float | None = None
    benchmark_return: float | None = None
    inferred_return: float | None = None
    inferred_cost: float | None = None
    inferred_assumed: bool | None = None


class Pair(TypedDict):
    asset_i: str
    asset_j: str
    correlation: float


class Involvement(TypedDict):
    asset: str
    pairs: int


class Diagnostics(NamedTuple):
    """Of the `n_assets` seasoned assets. The `n_young` ones enter the estimates, but not these figures."""

    as_of: date
    n_assets: int
    n_months: int
    min_correlation: float | None
    mean_correlation: float | None
    nonpositive_pairs: int
    significant_pairs: int
    mixed_signs: bool
    severity: str | None
    min_correlation_low: float | None
    min_correlation_high: float | None
    lowest_pairs: list[Pair]
    most_involved: list[Involvement]
    floor: float | None = None
    n_young: int = 0

    @property
    def n_entered(self) -> int:
        return self.n_assets + self.n_young


class Exclusion(NamedTuple):
    as_of: date
    asset: str
    reason: str


class YoungAsset(NamedTuple):
    as_of: date
    asset: str
    months: int
    months_with_days: int


class Fill(NamedTuple):
    as_of: date
    asset: str
    month: date
    stage: str
