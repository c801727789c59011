-- There are no keys: one writer holds a lock and adds whole months in a transaction, and an index
-- would have to be kept in memory. Times are in UTC. Columns described as JSON are plain text, so
-- that a client needs no extension. The views' comments describe the columns.
CREATE SCHEMA internal;

CREATE TABLE internal.runs (
    run_id INTEGER NOT NULL, started_at TIMESTAMP NOT NULL, finished_at TIMESTAMP,
    status VARCHAR NOT NULL, engine_version VARCHAR NOT NULL, settings VARCHAR NOT NULL,
    input_hashes VARCHAR, command VARCHAR NOT NULL, universes VARCHAR[] NOT NULL,
    failed_universes VARCHAR[], message VARCHAR, notify_targets INTEGER NOT NULL
);

CREATE TABLE internal.editions (
    universe VARCHAR NOT NULL, edition INTEGER NOT NULL, definition VARCHAR NOT NULL,
    first_month DATE NOT NULL, run_id INTEGER NOT NULL, superseded_run_id INTEGER
);

-- A row whenever a universe's files, or the month that it has been run through, change.
CREATE TABLE internal.adoptions (
    universe VARCHAR NOT NULL, edition INTEGER NOT NULL, run_id INTEGER NOT NULL,
    vintage VARCHAR NOT NULL, release VARCHAR, last_month DATE NOT NULL, through DATE NOT NULL,
    inputs VARCHAR NOT NULL, revised_returns INTEGER, mean_revision DOUBLE, largest_revision DOUBLE
);

CREATE TABLE internal.vintage_returns (
    universe VARCHAR NOT NULL, vintage VARCHAR NOT NULL, position INTEGER NOT NULL,
    asset VARCHAR NOT NULL, first_month DATE NOT NULL, returns DOUBLE[] NOT NULL
);

CREATE TABLE internal.column_changes (
    universe VARCHAR NOT NULL, edition INTEGER NOT NULL, run_id INTEGER NOT NULL,
    change VARCHAR NOT NULL, asset VARCHAR NOT NULL, new_name VARCHAR
);

-- A covariance is B diag(factors) B' + spike_weight * spike spike' + diag(diagonal). B's rows are in
-- `loadings`, once for all estimators that name the same basis; spike and diagonal are in `weights`.
CREATE TABLE internal.estimates (
    universe VARCHAR NOT NULL, edition INTEGER NOT NULL, estimator VARCHAR NOT NULL, as_of DATE NOT NULL,
    status VARCHAR NOT NULL, reason VARCHAR, n_assets INTEGER NOT NULL, condition_number DOUBLE,
    predicted_variance DOUBLE, calibrated_variance DOUBLE, gross_exposure DOUBLE, turnover DOUBLE,
    basis VARCHAR, factors DOUBLE[], spike_weight DOUBLE, vintage VARCHAR NOT NULL, run_id INTEGER NOT NULL
);

CREATE TABLE internal.loadings (
    universe VARCHAR NOT NULL, edition INTEGER NOT NULL, as_of DATE NOT NULL, basis VARCHAR NOT NULL,
    asset VARCHAR NOT NULL, loadings DOUBLE[] NOT NULL
);

CREATE TABLE internal.weights (
    universe VARCHAR NOT NULL, edition INTEGER NOT NULL, estimator VARCHAR NOT NULL, as_of DATE NOT NULL,
    position INTEGER NOT NULL, asset VARCHAR NOT NULL, weight DOUBLE NOT NULL,
    diagonal DOUBLE NOT NULL, spike DOUBLE NOT NULL
);

CREATE TABLE internal.performance (
    universe VARCHAR NOT NULL, edition INTEGER NOT NULL, estimator VARCHAR NOT NULL, as_of DATE NOT NULL,
    held_month DATE NOT NULL, realized_return DOUBLE NOT NULL, realized_variance DOUBLE, turnover DOUBLE,
    standardized_return DOUBLE, bias_statistic DOUBLE, bias_low DOUBLE, bias_high DOUBLE,
    unpriced_weight DOUBLE NOT NULL, vintage VARCHAR NOT NULL
);

CREATE TABLE internal.diagnostics (
    universe VARCHAR NOT NULL, edition INTEGER NOT NULL, as_of DATE NOT NULL,
    n_assets INTEGER NOT NULL, n_months INTEGER NOT NULL, min_correlation DOUBLE, mean_correlation DOUBLE,
    nonpositive_pairs INTEGER NOT NULL, significant_pairs INTEGER NOT NULL, mixed_signs BOOLEAN NOT NULL,
    severity VARCHAR, min_correlation_low DOUBLE, min_correlation_high DOUBLE,
    lowest_pairs STRUCT(asset_i VARCHAR, asset_j VARCHAR, correlation DOUBLE)[] NOT NULL,
    most_involved STRUCT(asset VARCHAR, pairs INTEGER)[] NOT NULL
);

CREATE TABLE internal.exclusions (
    universe VARCHAR NOT NULL, edition INTEGER NOT NULL, as_of DATE NOT NULL,
    asset VARCHAR NOT NULL, reason VARCHAR NOT NULL
);

CREATE TABLE internal.fills (
    universe VARCHAR NOT NULL, edition INTEGER NOT NULL, as_of DATE NOT NULL,
    asset VARCHAR NOT NULL, month DATE NOT NULL, stage VARCHAR NOT NULL
);

-- edition is NULL for alerts about operations, which outlast a restatement.
CREATE TABLE internal.alerts (
    universe VARCHAR NOT NULL, edition INTEGER, rule VARCHAR NOT NULL, subject VARCHAR NOT NULL,
    severity VARCHAR NOT NULL, current_severity VARCHAR, opened_as_of DATE NOT NULL, resolved_as_of DATE,
    message VARCHAR NOT NULL, announced VARCHAR NOT NULL
);

CREATE TABLE internal.outbox (
    message_id INTEGER NOT NULL, run_id INTEGER NOT NULL, universe VARCHAR NOT NULL,
    tone VARCHAR NOT NULL, title VARCHAR NOT NULL, body VARCHAR NOT NULL, pending BOOLEAN NOT NULL
);

CREATE TABLE internal.deliveries (
    message_id INTEGER NOT NULL, target VARCHAR NOT NULL, attempted_at TIMESTAMP NOT NULL,
    delivered BOOLEAN NOT NULL
);

CREATE TABLE internal.mandates (
    mandate VARCHAR NOT NULL, edition INTEGER NOT NULL, universe VARCHAR NOT NULL,
    universe_edition INTEGER NOT NULL, definition VARCHAR NOT NULL, run_id INTEGER NOT NULL,
    superseded_run_id INTEGER
);

CREATE TABLE internal.mandate_months (
    mandate VARCHAR NOT NULL, edition INTEGER NOT NULL, as_of DATE NOT NULL, held_month DATE NOT NULL,
    status VARCHAR NOT NULL, reason VARCHAR, estimator VARCHAR, fallback_reason VARCHAR, note VARCHAR,
    predicted_variance DOUBLE, calibrated_variance DOUBLE, gross_exposure DOUBLE, turnover DOUBLE,
    run_id INTEGER NOT NULL
);

-- A month without targets has the untraded holdings here, which the next month starts from.
CREATE TABLE internal.mandate_weights (
    mandate VARCHAR NOT NULL, edition INTEGER NOT NULL, as_of DATE NOT NULL, position INTEGER NOT NULL,
    asset VARCHAR NOT NULL, weight DOUBLE NOT NULL, trade DOUBLE, risk_contribution DOUBLE
);

CREATE TABLE internal.mandate_performance (
    mandate VARCHAR NOT NULL, edition INTEGER NOT NULL, as_of DATE NOT NULL, held_month DATE NOT NULL,
    realized_return DOUBLE NOT NULL, realized_variance DOUBLE, turnover DOUBLE, cost DOUBLE NOT NULL,
    standardized_return DOUBLE, bias_statistic DOUBLE, bias_low DOUBLE, bias_high DOUBLE,
    unpriced_weight DOUBLE NOT NULL, vintage VARCHAR NOT NULL
);
