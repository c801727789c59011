-- Each NAME_history has every edition. NAME has the current one.

CREATE VIEW runs AS SELECT * FROM internal.runs;

CREATE VIEW universes AS SELECT * FROM internal.editions;

CREATE VIEW vintages AS SELECT * FROM internal.adoptions;

CREATE VIEW column_changes AS SELECT * FROM internal.column_changes;

CREATE VIEW internal.returns AS
SELECT universe, vintage, last_day(first_month + to_months(step::INTEGER)) AS month, asset, ret
FROM (
    SELECT universe, vintage, asset, first_month, unnest(range(len(returns))) AS step, unnest(returns) AS ret
    FROM internal.vintage_returns
)
WHERE ret IS NOT NULL;

CREATE VIEW returns AS
SELECT r.universe, r.month, r.asset, r.ret, r.vintage
FROM internal.returns r
JOIN (
    SELECT universe, arg_max(vintage, run_id) AS vintage, arg_max(through, run_id) AS through
    FROM internal.adoptions GROUP BY universe
) a USING (universe, vintage)
WHERE r.month <= a.through;

CREATE VIEW returns_by_run AS
SELECT a.run_id, r.universe, r.month, r.asset, r.ret, r.vintage
FROM internal.returns r
JOIN (
    SELECT runs.run_id, a.universe, arg_max(a.vintage, a.run_id) AS vintage,
        arg_max(a.through, a.run_id) AS through
    FROM internal.runs JOIN internal.adoptions a ON a.run_id <= runs.run_id
    GROUP BY runs.run_id, a.universe
) a USING (universe, vintage)
WHERE r.month <= a.through;

CREATE VIEW revisions AS
WITH steps AS (
    SELECT universe, run_id, vintage, lag(vintage) OVER earlier AS old_vintage,
        lag(through) OVER earlier AS through
    FROM internal.adoptions
    WINDOW earlier AS (PARTITION BY universe ORDER BY run_id)
    QUALIFY vintage <> old_vintage AND revised_returns IS NOT NULL
), both_sides AS (
    SELECT s.universe, s.run_id, s.old_vintage, s.vintage, r.month, r.asset,
        max(CASE WHEN side.old THEN r.ret END) AS old_ret, max(CASE WHEN NOT side.old THEN r.ret END) AS ret
    FROM steps s
    CROSS JOIN (VALUES (true), (false)) side(old)
    JOIN internal.returns r
        ON r.universe = s.universe AND r.vintage = CASE WHEN side.old THEN s.old_vintage ELSE s.vintage END
    WHERE r.month <= s.through
    GROUP BY ALL
)
SELECT universe, run_id, month, asset, old_ret, ret AS new_ret, ret - old_ret AS change, old_vintage,
    vintage AS new_vintage
FROM both_sides
WHERE old_ret IS DISTINCT FROM ret;

CREATE VIEW estimates_history AS
SELECT t.universe, t.estimator, t.as_of, t.status, t.reason, t.n_assets, t.condition_number,
    t.predicted_variance, t.run_id, t.calibrated_variance, t.gross_exposure, t.turnover, t.vintage,
    t.edition, e.superseded_run_id
FROM internal.estimates t JOIN internal.editions e USING (universe, edition);

CREATE VIEW weights_history AS
SELECT t.universe, t.estimator, t.as_of, t.asset, t.weight, t.edition, e.superseded_run_id
FROM internal.weights t JOIN internal.editions e USING (universe, edition);

-- The factors' square roots go on both sides, so that the two triangles are equal to the last bit.
CREATE VIEW internal.exposures AS
SELECT *, list_inner_product(signed, unsigned) + spike * spike * spike_weight + diagonal AS variance
FROM (
    SELECT w.universe, w.edition, w.estimator, w.as_of, w.asset, w.diagonal, w.spike, t.spike_weight,
        t.superseded_run_id,
        [p[1] * p[2] FOR p IN list_zip(l.loadings, t.signed_roots)] AS signed,
        [p[1] * p[2] FOR p IN list_zip(l.loadings, t.roots)] AS unsigned
    FROM (
        SELECT t.universe, t.edition, t.estimator, t.as_of, t.basis, t.spike_weight, e.superseded_run_id,
            [sqrt(abs(f)) FOR f IN t.factors] AS roots, [sign(f) * sqrt(abs(f)) FOR f IN t.factors] AS signed_roots
        FROM internal.estimates t JOIN internal.editions e USING (universe, edition)
    ) t
    JOIN internal.weights w USING (universe, edition, estimator, as_of)
    JOIN internal.loadings l USING (universe, edition, as_of, basis, asset)
);

CREATE VIEW covariances_history AS
SELECT universe, estimator, as_of, asset_i, asset_j, covariance,
    CASE WHEN asset_i = asset_j THEN 1::DOUBLE ELSE covariance / sqrt(variances) END AS correlation,
    edition, superseded_run_id
FROM (
    SELECT i.universe, i.estimator, i.as_of, i.asset AS asset_i, j.asset AS asset_j,
        list_inner_product(i.signed, j.unsigned) + i.spike * j.spike * i.spike_weight
            + CASE WHEN i.asset = j.asset THEN i.diagonal ELSE 0 END AS covariance,
        i.variance * j.variance AS variances, i.edition, i.superseded_run_id
    FROM internal.exposures i JOIN internal.exposures j USING (universe, edition, estimator, as_of)
);

CREATE VIEW performance_history AS
SELECT t.* EXCLUDE (edition), t.edition, e.superseded_run_id
FROM internal.performance t JOIN internal.editions e USING (universe, edition);

CREATE VIEW diagnostics_history AS
SELECT t.universe, t.as_of, t.min_correlation, t.mean_correlation, t.nonpositive_pairs, t.significant_pairs,
    t.mixed_signs, t.severity, t.min_correlation_low, t.min_correlation_high, t.n_assets, t.n_months,
    t.edition, e.superseded_run_id
FROM internal.diagnostics t JOIN internal.editions e USING (universe, edition);

CREATE VIEW lowest_correlations_history AS
SELECT t.universe, t.as_of, t.pair.asset_i, t.pair.asset_j, t.pair.correlation, t.edition, e.superseded_run_id
FROM (SELECT universe, edition, as_of, unnest(lowest_pairs) AS pair FROM internal.diagnostics) t
JOIN internal.editions e USING (universe, edition);

CREATE VIEW exclusions_history AS
SELECT t.* EXCLUDE (edition), t.edition, e.superseded_run_id
FROM internal.exclusions t JOIN internal.editions e USING (universe, edition);

CREATE VIEW fills_history AS
SELECT t.* EXCLUDE (edition), t.edition, e.superseded_run_id
FROM internal.fills t JOIN internal.editions e USING (universe, edition);

CREATE VIEW alerts_history AS
SELECT t.universe, t.rule, t.severity, t.opened_as_of, t.resolved_as_of, t.message, t.subject,
    t.current_severity, t.edition, e.superseded_run_id
FROM internal.alerts t LEFT JOIN internal.editions e USING (universe, edition);

CREATE VIEW notifications AS
SELECT o.message_id, o.run_id, o.universe, o.title, o.body, o.pending, d.target, d.attempted_at, d.delivered
FROM internal.outbox o LEFT JOIN internal.deliveries d USING (message_id);

CREATE VIEW mandates AS SELECT * FROM internal.mandates;

CREATE VIEW mandate_months_history AS
SELECT t.mandate, m.universe, t.* EXCLUDE (mandate, edition), t.edition, m.superseded_run_id
FROM internal.mandate_months t JOIN internal.mandates m USING (mandate, edition);

CREATE VIEW targets_history AS
SELECT w.mandate, m.universe, w.as_of, m.held_month, m.estimator, w.asset, w.weight, w.trade,
    w.risk_contribution, w.edition, m.superseded_run_id
FROM internal.mandate_weights w JOIN mandate_months_history m USING (mandate, edition, as_of)
WHERE m.status = 'ok';

CREATE VIEW mandate_performance_history AS
SELECT t.mandate, m.universe, t.* EXCLUDE (mandate, edition), t.realized_return - t.cost AS net_return,
    t.edition, m.superseded_run_id
FROM internal.mandate_performance t JOIN internal.mandates m USING (mandate, edition);

CREATE VIEW estimates AS
SELECT * EXCLUDE (edition, superseded_run_id) FROM estimates_history WHERE superseded_run_id IS NULL;
CREATE VIEW weights AS
SELECT * EXCLUDE (edition, superseded_run_id) FROM weights_history WHERE superseded_run_id IS NULL;
CREATE VIEW covariances AS
SELECT * EXCLUDE (edition, superseded_run_id) FROM covariances_history WHERE superseded_run_id IS NULL;
CREATE VIEW performance AS
SELECT * EXCLUDE (edition, superseded_run_id) FROM performance_history WHERE superseded_run_id IS NULL;
CREATE VIEW diagnostics AS
SELECT * EXCLUDE (edition, superseded_run_id) FROM diagnostics_history WHERE superseded_run_id IS NULL;
CREATE VIEW lowest_correlations AS
SELECT * EXCLUDE (edition, superseded_run_id) FROM lowest_correlations_history WHERE superseded_run_id IS NULL;
CREATE VIEW exclusions AS
SELECT * EXCLUDE (edition, superseded_run_id) FROM exclusions_history WHERE superseded_run_id IS NULL;
CREATE VIEW fills AS
SELECT * EXCLUDE (edition, superseded_run_id) FROM fills_history WHERE superseded_run_id IS NULL;
CREATE VIEW alerts AS
SELECT * EXCLUDE (edition, superseded_run_id) FROM alerts_history WHERE superseded_run_id IS NULL;
CREATE VIEW mandate_months AS
SELECT * EXCLUDE (edition, superseded_run_id) FROM mandate_months_history WHERE superseded_run_id IS NULL;
CREATE VIEW targets AS
SELECT * EXCLUDE (edition, superseded_run_id) FROM targets_history WHERE superseded_run_id IS NULL;
CREATE VIEW mandate_performance AS
SELECT * EXCLUDE (edition, superseded_run_id) FROM mandate_performance_history WHERE superseded_run_id IS NULL;
