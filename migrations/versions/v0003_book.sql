-- The tables of the book are a record of what happened. No restatement changes them.

-- A rebalance has a row here once its orders are issued.
CREATE TABLE internal.order_sets (
    order_set VARCHAR NOT NULL, rebalance_id INTEGER NOT NULL, replaces VARCHAR, warnings VARCHAR[] NOT NULL
);

-- A set is open until it has a row here. The row of the latest run counts.
CREATE TABLE internal.order_states (
    order_set VARCHAR NOT NULL, state VARCHAR NOT NULL, reason VARCHAR NOT NULL, closed_at TIMESTAMP NOT NULL,
    run_id INTEGER NOT NULL
);

-- `opening_id` has the holdings that began the month, and `rebalance_id` those that it was solved from. A missed
-- month has neither. The row of the latest run counts.
CREATE TABLE internal.live_months (
    mandate VARCHAR NOT NULL, universe VARCHAR NOT NULL, held_month DATE NOT NULL, opening_id INTEGER,
    rebalance_id INTEGER, run_id INTEGER NOT NULL
);

CREATE TABLE internal.nav (
    mandate VARCHAR NOT NULL, "day" DATE NOT NULL, "value" DOUBLE, flow DOUBLE NOT NULL, run_id INTEGER NOT NULL,
    superseded_run_id INTEGER
);

-- `last_run_id` is the newest run that the backup had.
CREATE TABLE internal.restores (last_run_id INTEGER NOT NULL, restored_at TIMESTAMP NOT NULL);

ALTER TABLE internal.rebalances ADD COLUMN own_cap DOUBLE;
ALTER TABLE internal.rebalances ADD COLUMN quotes VARCHAR;
ALTER TABLE internal.rebalances ADD COLUMN doubt VARCHAR;
ALTER TABLE internal.orders ADD COLUMN shares DOUBLE;
ALTER TABLE internal.orders ADD COLUMN signed_quantity DOUBLE;
ALTER TABLE internal.orders ADD COLUMN price DOUBLE;
ALTER TABLE internal.orders ADD COLUMN unrounded_weight DOUBLE;
ALTER TABLE internal.mandate_performance ADD COLUMN inferred_return DOUBLE;
ALTER TABLE internal.mandate_performance ADD COLUMN inferred_cost DOUBLE;
ALTER TABLE internal.mandate_performance ADD COLUMN inferred_assumed BOOLEAN;
ALTER TABLE internal.outbox ADD COLUMN order_set VARCHAR;

-- Format 0002 did not record whether `erse rebalance` was given a cap. It was, if the cap is not the mandate's.
UPDATE internal.rebalances r SET own_cap = max_turnover
WHERE on_request AND max_turnover IS DISTINCT FROM (
    SELECT TRY_CAST(regexp_extract(arg_max(t.definition, (t.since, t.run_id)), '"max_turnover": ?([^,}]+)', 1) AS DOUBLE)
    FROM internal.mandate_terms t
    WHERE t.mandate = r.mandate AND t.edition = r.edition AND t.since <= r.as_of
);

INSERT INTO internal.live_months
SELECT mandate, universe, held_month, opening_id, rebalance_id, t.run_id
FROM internal.mandate_months t JOIN internal.mandates USING (mandate, edition)
WHERE live
QUALIFY row_number() OVER (PARTITION BY mandate, universe, held_month ORDER BY edition DESC) = 1;

-- The month in which a stored mandate gained holdings.
INSERT INTO internal.live_months
SELECT mandate, universe, held_month, min(rebalance_id), max(rebalance_id), max(run_id)
FROM internal.rebalances ANTI JOIN internal.live_months USING (mandate, universe, held_month)
WHERE NOT on_request
GROUP BY mandate, universe, held_month;

INSERT INTO internal.order_sets
SELECT order_set, rebalance_id, lag(order_set) OVER (PARTITION BY mandate ORDER BY rebalance_id), []
FROM (
    SELECT mandate, rebalance_id,
        concat_ws('-', mandate, left(held_month::VARCHAR, 7), left(md5(concat(rebalance_id, made_at, sha256)), 12))
            AS order_set
    FROM internal.rebalances WHERE reason IS NULL
);

-- A set stays open if format 0002 kept its files: it is the last one for the newest month, which is not restated since.
INSERT INTO internal.order_states
WITH made AS (
    SELECT *, lead(held_month) OVER (PARTITION BY mandate ORDER BY rebalance_id) AS next_month
    FROM internal.rebalances
), newest AS (
    SELECT mandate, t.as_of, t.run_id
    FROM internal.mandate_months t JOIN internal.mandates m USING (mandate, edition)
    WHERE m.superseded_run_id IS NULL AND t.as_of = (
        SELECT max(through) FROM internal.adoptions v WHERE v.universe = m.universe AND v.edition = m.universe_edition
    )
)
SELECT order_set, CASE WHEN next_month = held_month THEN 'replaced' ELSE 'expired' END,
    'These orders were no longer current when the database was upgraded.',
    (SELECT max(started_at) FROM internal.runs), made.run_id
FROM made JOIN internal.order_sets USING (rebalance_id) LEFT JOIN newest USING (mandate, as_of)
WHERE next_month IS NOT NULL OR newest.run_id IS NULL OR newest.run_id > made.run_id;

CREATE VIEW order_sets AS
SELECT order_set, r.mandate, r.as_of, r.held_month, rebalance_id, r.made_at, s.replaces,
    coalesce(c.state, 'open') AS state, c.closed_at, c.reason, s.warnings
FROM internal.order_sets s JOIN internal.rebalances r USING (rebalance_id)
LEFT JOIN (
    FROM internal.order_states QUALIFY row_number() OVER (PARTITION BY order_set ORDER BY run_id DESC, closed_at DESC) = 1
) c USING (order_set);

CREATE VIEW nav_history AS FROM internal.nav;
CREATE VIEW nav AS SELECT * EXCLUDE (superseded_run_id) FROM internal.nav WHERE superseded_run_id IS NULL;

-- A released view keeps its columns in their places, so new ones come last.
CREATE OR REPLACE VIEW rebalances AS
SELECT r.* EXCLUDE (holdings_breaches, breaches, own_cap), s.order_set
FROM internal.rebalances r LEFT JOIN internal.order_sets s USING (rebalance_id);

CREATE OR REPLACE VIEW holdings AS
SELECT rebalance_id, r.mandate, r.as_of, r.made_at, o.asset, o.current_weight AS weight,
    o.current_weight * r."value" AS amount, o.shares, o.price
FROM internal.orders o JOIN internal.rebalances r USING (rebalance_id)
WHERE o.current_weight <> 0;

CREATE OR REPLACE VIEW orders AS
SELECT rebalance_id, r.mandate, r.as_of, r.made_at, o.asset, o.current_weight, o.target_weight,
    o.target_weight - o.current_weight AS trade_weight, trade_weight * r."value" AS trade_amount,
    s.order_set, s.replaces, CASE WHEN trade_weight > 0 THEN 'buy' ELSE 'sell' END AS side,
    abs(o.signed_quantity) AS quantity, o.price
FROM internal.orders o JOIN internal.rebalances r USING (rebalance_id) JOIN internal.order_sets s USING (rebalance_id)
WHERE abs(o.target_weight - o.current_weight) >= 1e-10;

-- A row has an `inferred_return` if its return is from the nav file.
CREATE OR REPLACE VIEW mandate_performance_history AS
SELECT t.mandate, m.universe, t.as_of, t.held_month, t.realized_return, t.realized_variance, t.turnover, t.cost,
    t.standardized_return, t.bias_statistic, t.bias_low, t.bias_high, t.unpriced_weight, t.vintage,
    t.realized_return - t.cost AS net_return, t.edition, m.superseded_run_id, t.live, t.assumed, t.target_return,
    t.benchmark_return,
    CASE WHEN t.inferred_return IS NOT NULL THEN 'nav' WHEN t.live THEN 'holdings' ELSE 'simulated' END
        AS return_source,
    t.inferred_return
FROM internal.mandate_performance t JOIN internal.mandates m USING (mandate, edition);

CREATE OR REPLACE VIEW mandate_performance AS
SELECT * EXCLUDE (edition, superseded_run_id) FROM mandate_performance_history WHERE superseded_run_id IS NULL;
