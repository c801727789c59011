"""What is stored about a month. The fields are the columns of the views, whose comments describe them."""

from datetime import date
from typing import NamedTuple, TypedDict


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


class MandateWeight(NamedTuple):
    """One asset of a mandate's month. In a month without targets it is the untraded holding."""

    as_of: date
    position: int
    asset_id: int
    asset: str
    weight: float
    trade: float | None
    risk_contribution: float | None


class Performance(NamedTuple):
    """Of an estimator's weights or, with a `cost`, of a mandate."""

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


class Pair(TypedDict):
    asset_i: str
    asset_j: str
    correlation: float


class Involvement(TypedDict):
    asset: str
    pairs: int


class Diagnostics(NamedTuple):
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


class Exclusion(NamedTuple):
    as_of: date
    asset: str
    reason: str


class Fill(NamedTuple):
    as_of: date
    asset: str
    month: date
    stage: str
