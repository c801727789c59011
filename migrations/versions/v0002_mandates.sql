-- A mandate's rules from a month on. `numbered` has its bounds, groups and benchmark by asset number, as JSON, with
-- what its files held.
CREATE TABLE internal.mandate_terms (
    mandate VARCHAR NOT NULL, edition INTEGER NOT NULL, since DATE NOT NULL, definition VARCHAR NOT NULL,
    numbered VARCHAR NOT NULL, run_id INTEGER NOT NULL
);

-- `rebalance_id` has the holdings that a live month was solved from, and `opening_id` those first read for it.
ALTER TABLE internal.mandate_months RENAME TO mandate_months_0001;
CREATE TABLE internal.mandate_months (
    mandate VARCHAR NOT NULL, edition INTEGER NOT NULL, as_of DATE NOT NULL, held_month DATE NOT NULL,
    status VARCHAR NOT NULL, reason VARCHAR, estimator VARCHAR, fallback_reason VARCHAR, note VARCHAR,
    predicted_variance DOUBLE, calibrated_variance DOUBLE, gross_exposure DOUBLE, turnover DOUBLE,
    run_id INTEGER NOT NULL, live BOOLEAN NOT NULL, rebalance_id INTEGER, opening_id INTEGER,
    active_variance DOUBLE, active_factor DOUBLE, tracking_error DOUBLE, binding VARCHAR[],
    breaches STRUCT("key" VARCHAR, subject VARCHAR, "value" DOUBLE, bound DOUBLE)[] NOT NULL
);
INSERT INTO internal.mandate_months BY NAME SELECT *, false AS live, [] AS breaches FROM internal.mandate_months_0001;
DROP TABLE internal.mandate_months_0001;

ALTER TABLE internal.mandate_performance RENAME TO mandate_performance_0001;
CREATE TABLE internal.mandate_performance (
    mandate VARCHAR NOT NULL, edition INTEGER NOT NULL, as_of DATE NOT NULL, held_month DATE NOT NULL,
    realized_return DOUBLE NOT NULL, realized_variance DOUBLE, turnover DOUBLE, cost DOUBLE NOT NULL,
    standardized_return DOUBLE, bias_statistic DOUBLE, bias_low DOUBLE, bias_high DOUBLE,
    unpriced_weight DOUBLE NOT NULL, vintage VARCHAR NOT NULL, live BOOLEAN NOT NULL, assumed BOOLEAN NOT NULL,
    target_return DOUBLE NOT NULL, benchmark_return DOUBLE
);
INSERT INTO internal.mandate_performance BY NAME
SELECT *, false AS live, false AS assumed, realized_return AS target_return FROM internal.mandate_performance_0001;
DROP TABLE internal.mandate_performance_0001;

CREATE TABLE internal.mandate_risk (
    mandate VARCHAR NOT NULL, edition INTEGER NOT NULL, as_of DATE NOT NULL, volatility DOUBLE NOT NULL,
    tracking_error DOUBLE, beta DOUBLE, value_at_risk_95 DOUBLE, value_at_risk_99 DOUBLE,
    expected_shortfall_975 DOUBLE, unmeasured_weight DOUBLE NOT NULL, correction DOUBLE NOT NULL,
    from_days BOOLEAN NOT NULL
);

-- These two are a record of what happened, so they outlast the edition that they were made under.
CREATE TABLE internal.rebalances (
    rebalance_id INTEGER NOT NULL, mandate VARCHAR NOT NULL, universe VARCHAR NOT NULL, as_of DATE NOT NULL,
    held_month DATE NOT NULL, made_at TIMESTAMP NOT NULL, on_request BOOLEAN NOT NULL, file VARCHAR NOT NULL,
    sha256 VARCHAR NOT NULL, saved_at TIMESTAMP NOT NULL, "value" DOUBLE, estimator VARCHAR NOT NULL,
    reason VARCHAR, note VARCHAR, max_turnover DOUBLE, turnover DOUBLE NOT NULL, cost DOUBLE NOT NULL,
    tracking_error DOUBLE, binding VARCHAR[] NOT NULL,
    holdings_breaches STRUCT("key" VARCHAR, subject VARCHAR, "value" DOUBLE, bound DOUBLE)[] NOT NULL,
    breaches STRUCT("key" VARCHAR, subject VARCHAR, "value" DOUBLE, bound DOUBLE)[] NOT NULL,
    edition INTEGER NOT NULL, run_id INTEGER NOT NULL, volatility DOUBLE NOT NULL,
    holdings_volatility DOUBLE NOT NULL, holdings_tracking_error DOUBLE
);

CREATE TABLE internal.orders (
    rebalance_id INTEGER NOT NULL, asset_id INTEGER NOT NULL, asset VARCHAR NOT NULL,
    current_weight DOUBLE NOT NULL, target_weight DOUBLE NOT NULL
);

-- A released view keeps its columns in their places, so new ones come last.
CREATE OR REPLACE VIEW mandate_months_history AS
SELECT t.mandate, m.universe, t.as_of, t.held_month, t.status, t.reason, t.estimator, t.fallback_reason, t.note,
    t.predicted_variance, t.calibrated_variance, t.gross_exposure, t.turnover, t.run_id, t.edition,
    m.superseded_run_id, t.live, t.rebalance_id, t.tracking_error, t.binding
FROM internal.mandate_months t JOIN internal.mandates m USING (mandate, edition);

CREATE OR REPLACE VIEW targets_history AS
SELECT w.mandate, m.universe, w.as_of, m.held_month, m.estimator, w.asset, w.weight, w.trade,
    w.risk_contribution, w.edition, m.superseded_run_id, m.live, w.benchmark_weight
FROM internal.mandate_weights w JOIN mandate_months_history m USING (mandate, edition, as_of)
WHERE m.status = 'ok';

CREATE OR REPLACE VIEW mandate_performance_history AS
SELECT t.mandate, m.universe, t.as_of, t.held_month, t.realized_return, t.realized_variance, t.turnover, t.cost,
    t.standardized_return, t.bias_statistic, t.bias_low, t.bias_high, t.unpriced_weight, t.vintage,
    t.realized_return - t.cost AS net_return, t.edition, m.superseded_run_id, t.live, t.assumed, t.target_return,
    t.benchmark_return
FROM internal.mandate_performance t JOIN internal.mandates m USING (mandate, edition);

CREATE OR REPLACE VIEW mandate_months AS
SELECT * EXCLUDE (edition, superseded_run_id) FROM mandate_months_history WHERE superseded_run_id IS NULL;
CREATE OR REPLACE VIEW targets AS
SELECT * EXCLUDE (edition, superseded_run_id) FROM targets_history WHERE superseded_run_id IS NULL;
CREATE OR REPLACE VIEW mandate_performance AS
SELECT * EXCLUDE (edition, superseded_run_id) FROM mandate_performance_history WHERE superseded_run_id IS NULL;

CREATE VIEW mandate_terms_history AS
SELECT t.mandate, t.since, t.definition, t.run_id, t.edition, m.superseded_run_id
FROM internal.mandate_terms t JOIN internal.mandates m USING (mandate, edition);
CREATE VIEW mandate_terms AS
SELECT * EXCLUDE (edition, superseded_run_id) FROM mandate_terms_history WHERE superseded_run_id IS NULL;

CREATE VIEW mandate_risk_history AS
SELECT mandate, m.universe, as_of, m.held_month, m.live, r.* EXCLUDE (mandate, edition, as_of), p.realized_return,
    p.target_return, p.target_return * sqrt(12) / nullif(r.volatility, 0) AS standardized_return,
    -p.target_return > r.value_at_risk_95 AS beyond_95, -p.target_return > r.value_at_risk_99 AS beyond_99,
    edition, m.superseded_run_id
FROM internal.mandate_risk r JOIN mandate_months_history m USING (mandate, edition, as_of)
LEFT JOIN internal.mandate_performance p USING (mandate, edition, as_of);
CREATE VIEW mandate_risk AS
SELECT * EXCLUDE (edition, superseded_run_id) FROM mandate_risk_history WHERE superseded_run_id IS NULL;

CREATE VIEW rebalances AS SELECT * EXCLUDE (holdings_breaches, breaches) FROM internal.rebalances;

CREATE VIEW holdings AS
SELECT rebalance_id, r.mandate, r.as_of, r.made_at, o.asset, o.current_weight AS weight,
    o.current_weight * r."value" AS amount
FROM internal.orders o JOIN internal.rebalances r USING (rebalance_id)
WHERE o.current_weight <> 0;

CREATE VIEW orders AS
SELECT rebalance_id, r.mandate, r.as_of, r.made_at, o.asset, o.current_weight, o.target_weight,
    o.target_weight - o.current_weight AS trade_weight, trade_weight * r."value" AS trade_amount
FROM internal.orders o JOIN internal.rebalances r USING (rebalance_id)
WHERE abs(o.target_weight - o.current_weight) >= 1e-10;

CREATE VIEW breaches AS
SELECT mandate, as_of, rebalance_id, broken_by, b."key" AS setting, b.subject, b."value", b.bound
FROM (
    SELECT mandate, as_of, t.rebalance_id, 'targets' AS broken_by, unnest(breaches) AS b
    FROM internal.mandate_months t JOIN internal.mandates m USING (mandate, edition)
    WHERE m.superseded_run_id IS NULL
    UNION ALL
    SELECT mandate, as_of, rebalance_id, 'holdings', unnest(holdings_breaches) FROM internal.rebalances
    UNION ALL
    SELECT mandate, as_of, rebalance_id, 'orders', unnest(breaches) FROM internal.rebalances
);
