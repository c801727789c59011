"""The tables of the newest format. A test holds them against what the migrations build."""

from typing import Any

from sqlalchemy import ARRAY, Boolean, Column, Date, DateTime, Double, Integer, MetaData, String, Table
from sqlalchemy.types import TypeEngine, UserDefinedType

metadata = MetaData(schema="internal")


class _Structs(UserDefinedType[list[Any]]):
    """A list of structs, for which SQLAlchemy has no type."""

    cache_ok = True

    def __init__(self, fields: str) -> None:
        self.fields = fields

    def get_col_spec(self, **_: Any) -> str:
        return f"STRUCT({self.fields})[]"


class _Optional:
    def __init__(self, kind: TypeEngine[Any]) -> None:
        self.kind = kind


def _table(name: str, /, **columns: TypeEngine[Any] | _Optional) -> Table:
    declared = [
        Column(key, kind.kind) if isinstance(kind, _Optional) else Column(key, kind, nullable=False)
        for key, kind in columns.items()
    ]
    return Table(name, metadata, *declared)


TEXT, WHOLE, REAL, MONTH, TIME, FLAG = String(), Integer(), Double[float](), Date(), DateTime(), Boolean()
TEXT_OR_NULL, WHOLE_OR_NULL, REAL_OR_NULL = _Optional(TEXT), _Optional(WHOLE), _Optional(REAL)

_BREACHES = _Structs('"key" VARCHAR, subject VARCHAR, "value" DOUBLE, bound DOUBLE')
_OF_UNIVERSE: dict[str, Any] = {"universe": TEXT, "edition": WHOLE}
_OF_MANDATE: dict[str, Any] = {"mandate": TEXT, "edition": WHOLE}
_DECISION: dict[str, Any] = dict.fromkeys(
    ("predicted_variance", "calibrated_variance", "gross_exposure", "turnover"), REAL_OR_NULL
)
_PERFORMANCE: dict[str, Any] = {
    "as_of": MONTH,
    "held_month": MONTH,
    "realized_return": REAL,
    "realized_variance": REAL_OR_NULL,
    "turnover": REAL_OR_NULL,
    "standardized_return": REAL_OR_NULL,
    "bias_statistic": REAL_OR_NULL,
    "bias_low": REAL_OR_NULL,
    "bias_high": REAL_OR_NULL,
    "unpriced_weight": REAL,
    "vintage": TEXT,
}

runs = _table(
    "runs",
    run_id=WHOLE,
    started_at=TIME,
    finished_at=_Optional(TIME),
    status=TEXT,
    engine_version=TEXT,
    settings=TEXT,
    input_hashes=TEXT_OR_NULL,
    command=TEXT,
    universes=ARRAY(TEXT),
    failed_universes=_Optional(ARRAY(TEXT)),
    message=TEXT_OR_NULL,
    notify_targets=WHOLE,
)
restores = _table("restores", last_run_id=WHOLE, restored_at=TIME)
retirements = _table("retirements", universe=TEXT, run_id=WHOLE, resumed_run_id=WHOLE_OR_NULL)
editions = _table(
    "editions",
    **_OF_UNIVERSE,
    definition=TEXT,
    first_month=MONTH,
    run_id=WHOLE,
    superseded_run_id=WHOLE_OR_NULL,
)

# Its rows are those of the view `vintages`.
vintages = _table(
    "adoptions",
    **_OF_UNIVERSE,
    run_id=WHOLE,
    vintage=TEXT,
    release=TEXT_OR_NULL,
    last_month=MONTH,
    through=MONTH,
    inputs=TEXT,
    revised_returns=WHOLE_OR_NULL,
    mean_revision=REAL_OR_NULL,
    largest_revision=REAL_OR_NULL,
)
vintage_returns = _table(
    "vintage_returns",
    universe=TEXT,
    vintage=TEXT,
    position=WHOLE,
    asset=TEXT,
    first_month=MONTH,
    returns=ARRAY(REAL),
)
part_months = _table("part_months", universe=TEXT, vintage=TEXT, position=WHOLE, month=MONTH, ret=REAL)
daily_returns = _table(
    "daily_returns", universe=TEXT, run_id=WHOLE, asset_id=WHOLE, day=MONTH, ret=REAL_OR_NULL
)
daily_vintages = _table(
    "daily_vintages",
    **_OF_UNIVERSE,
    run_id=WHOLE,
    release=TEXT_OR_NULL,
    first_month=MONTH,
    last_month=MONTH,
    through=MONTH,
    inputs=TEXT,
    stored_returns=WHOLE,
    revised_returns=WHOLE,
    largest_revision=REAL_OR_NULL,
)
rosters = _table(
    "rosters",
    universe=TEXT,
    run_id=WHOLE,
    names=ARRAY(TEXT),
    asset_ids=ARRAY(WHOLE),
    n_in_files=WHOLE,
    reconstructed=FLAG,
)
column_changes = _table(
    "column_changes", **_OF_UNIVERSE, run_id=WHOLE, change=TEXT, asset=TEXT, new_name=TEXT_OR_NULL
)

estimates = _table(
    "estimates",
    **_OF_UNIVERSE,
    estimator=TEXT,
    as_of=MONTH,
    status=TEXT,
    reason=TEXT_OR_NULL,
    n_assets=WHOLE,
    condition_number=REAL_OR_NULL,
    **_DECISION,
    basis=TEXT_OR_NULL,
    factors=_Optional(ARRAY(REAL)),
    spike_weight=REAL_OR_NULL,
    vintage=TEXT,
    run_id=WHOLE,
    attached_factors=_Optional(ARRAY(REAL)),
)
loadings = _table("loadings", **_OF_UNIVERSE, as_of=MONTH, basis=TEXT, asset=TEXT, loadings=ARRAY(REAL))
weights = _table(
    "weights",
    **_OF_UNIVERSE,
    estimator=TEXT,
    as_of=MONTH,
    position=WHOLE,
    asset=TEXT,
    weight=REAL,
    diagonal=REAL,
    spike=REAL,
    attached=_Optional(ARRAY(REAL)),
)
performance = _table("performance", **_OF_UNIVERSE, estimator=TEXT, **_PERFORMANCE)
diagnostics = _table(
    "diagnostics",
    **_OF_UNIVERSE,
    as_of=MONTH,
    n_assets=WHOLE,
    n_months=WHOLE,
    min_correlation=REAL_OR_NULL,
    mean_correlation=REAL_OR_NULL,
    nonpositive_pairs=WHOLE,
    significant_pairs=WHOLE,
    mixed_signs=FLAG,
    severity=TEXT_OR_NULL,
    min_correlation_low=REAL_OR_NULL,
    min_correlation_high=REAL_OR_NULL,
    lowest_pairs=_Structs("asset_i VARCHAR, asset_j VARCHAR, correlation DOUBLE"),
    most_involved=_Structs("asset VARCHAR, pairs INTEGER"),
    floor=REAL_OR_NULL,
    n_young=WHOLE_OR_NULL,
)
exclusions = _table("exclusions", **_OF_UNIVERSE, as_of=MONTH, asset=TEXT, reason=TEXT)
young_assets = _table(
    "young_assets", **_OF_UNIVERSE, as_of=MONTH, asset=TEXT, months=WHOLE, months_with_days=WHOLE
)
fills = _table("fills", **_OF_UNIVERSE, as_of=MONTH, asset=TEXT, month=MONTH, stage=TEXT)

alerts = _table(
    "alerts",
    universe=TEXT,
    edition=WHOLE_OR_NULL,
    rule=TEXT,
    subject=TEXT,
    severity=TEXT,
    current_severity=TEXT_OR_NULL,
    opened_as_of=MONTH,
    resolved_as_of=_Optional(MONTH),
    message=TEXT,
    announced=TEXT,
    sizes=TEXT_OR_NULL,
    acknowledged_at=_Optional(TIME),
    acknowledged_sizes=TEXT_OR_NULL,
    muted=_Optional(FLAG),
)
outbox = _table(
    "outbox",
    message_id=WHOLE,
    run_id=WHOLE,
    universe=TEXT,
    tone=TEXT,
    title=TEXT,
    body=TEXT,
    pending=FLAG,
    order_set=TEXT_OR_NULL,
)
deliveries = _table("deliveries", message_id=WHOLE, target=TEXT, attempted_at=TIME, delivered=FLAG)
given_up = _table("given_up", message_id=WHOLE, target=TEXT, given_up_at=TIME, reason=TEXT)

mandates = _table(
    "mandates",
    **_OF_MANDATE,
    universe=TEXT,
    universe_edition=WHOLE,
    definition=TEXT,
    run_id=WHOLE,
    superseded_run_id=WHOLE_OR_NULL,
)
mandate_assets = _table("mandate_assets", **_OF_MANDATE, name=TEXT, asset_id=WHOLE)
mandate_terms = _table(
    "mandate_terms", **_OF_MANDATE, since=MONTH, definition=TEXT, numbered=TEXT, run_id=WHOLE
)
mandate_months = _table(
    "mandate_months",
    **_OF_MANDATE,
    as_of=MONTH,
    held_month=MONTH,
    status=TEXT,
    reason=TEXT_OR_NULL,
    estimator=TEXT_OR_NULL,
    fallback_reason=TEXT_OR_NULL,
    note=TEXT_OR_NULL,
    **_DECISION,
    run_id=WHOLE,
    live=FLAG,
    rebalance_id=WHOLE_OR_NULL,
    opening_id=WHOLE_OR_NULL,
    active_variance=REAL_OR_NULL,
    active_factor=REAL_OR_NULL,
    tracking_error=REAL_OR_NULL,
    binding=_Optional(ARRAY(TEXT)),
    breaches=_BREACHES,
)
mandate_weights = _table(
    "mandate_weights",
    **_OF_MANDATE,
    as_of=MONTH,
    position=WHOLE,
    asset_id=WHOLE,
    asset=TEXT,
    weight=REAL,
    trade=REAL_OR_NULL,
    risk_contribution=REAL_OR_NULL,
    benchmark_weight=REAL_OR_NULL,
)
mandate_performance = _table(
    "mandate_performance",
    **_OF_MANDATE,
    **_PERFORMANCE,
    cost=REAL,
    live=FLAG,
    assumed=FLAG,
    target_return=REAL,
    benchmark_return=REAL_OR_NULL,
    inferred_return=REAL_OR_NULL,
    inferred_cost=REAL_OR_NULL,
    inferred_assumed=_Optional(FLAG),
)
mandate_risk = _table(
    "mandate_risk",
    **_OF_MANDATE,
    as_of=MONTH,
    volatility=REAL,
    tracking_error=REAL_OR_NULL,
    beta=REAL_OR_NULL,
    value_at_risk_95=REAL_OR_NULL,
    value_at_risk_99=REAL_OR_NULL,
    expected_shortfall_975=REAL_OR_NULL,
    unmeasured_weight=REAL,
    correction=REAL,
    from_days=FLAG,
)

# The book: a record of what happened, which no restatement changes.
rebalances = _table(
    "rebalances",
    rebalance_id=WHOLE,
    mandate=TEXT,
    universe=TEXT,
    as_of=MONTH,
    held_month=MONTH,
    made_at=TIME,
    on_request=FLAG,
    file=TEXT,
    sha256=TEXT,
    saved_at=TIME,
    value=REAL_OR_NULL,
    estimator=TEXT,
    reason=TEXT_OR_NULL,
    note=TEXT_OR_NULL,
    max_turnover=REAL_OR_NULL,
    turnover=REAL,
    cost=REAL,
    tracking_error=REAL_OR_NULL,
    binding=ARRAY(TEXT),
    holdings_breaches=_BREACHES,
    breaches=_BREACHES,
    edition=WHOLE,
    run_id=WHOLE,
    volatility=REAL,
    holdings_volatility=REAL,
    holdings_tracking_error=REAL_OR_NULL,
    own_cap=REAL_OR_NULL,
    quotes=TEXT_OR_NULL,
    doubt=TEXT_OR_NULL,
)
orders = _table(
    "orders",
    rebalance_id=WHOLE,
    asset_id=WHOLE,
    asset=TEXT,
    current_weight=REAL,
    target_weight=REAL,
    shares=REAL_OR_NULL,
    signed_quantity=REAL_OR_NULL,
    price=REAL_OR_NULL,
    unrounded_weight=REAL_OR_NULL,
)
order_sets = _table(
    "order_sets", order_set=TEXT, rebalance_id=WHOLE, replaces=TEXT_OR_NULL, warnings=ARRAY(TEXT)
)
order_states = _table("order_states", order_set=TEXT, state=TEXT, reason=TEXT, closed_at=TIME, run_id=WHOLE)
live_months = _table(
    "live_months",
    mandate=TEXT,
    universe=TEXT,
    held_month=MONTH,
    opening_id=WHOLE_OR_NULL,
    rebalance_id=WHOLE_OR_NULL,
    run_id=WHOLE,
)
nav = _table(
    "nav",
    mandate=TEXT,
    day=MONTH,
    value=REAL_OR_NULL,
    flow=REAL,
    run_id=WHOLE,
    superseded_run_id=WHOLE_OR_NULL,
)
