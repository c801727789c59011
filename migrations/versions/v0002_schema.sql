-- A row whenever a universe's assets or their names change. An asset's number is its place in `names`,
-- from 0, and `asset_ids` has the number of each column of the vintages from that run on. Rows that
-- were `reconstructed` from format 0001 say what that release took to be the same asset.
CREATE TABLE internal.rosters (
    universe VARCHAR NOT NULL, run_id INTEGER NOT NULL, names VARCHAR[] NOT NULL,
    asset_ids INTEGER[] NOT NULL, n_in_files INTEGER NOT NULL, reconstructed BOOLEAN NOT NULL
);

-- The asset that each name in a mandate's settings stands for.
CREATE TABLE internal.mandate_assets (
    mandate VARCHAR NOT NULL, edition INTEGER NOT NULL, name VARCHAR NOT NULL, asset_id INTEGER NOT NULL
);

-- What an asset returned on the days that it had of a month for which it has no whole return.
CREATE TABLE internal.part_months (
    universe VARCHAR NOT NULL, vintage VARCHAR NOT NULL, position INTEGER NOT NULL, month DATE NOT NULL,
    ret DOUBLE NOT NULL
);

CREATE VIEW part_months AS
SELECT universe, p.month, r.asset, p.ret, vintage
FROM internal.part_months p JOIN internal.vintage_returns r USING (universe, vintage, position);

CREATE TABLE internal.retirements (universe VARCHAR NOT NULL, run_id INTEGER NOT NULL, resumed_run_id INTEGER);

CREATE TABLE internal.given_up (
    message_id INTEGER NOT NULL, target VARCHAR NOT NULL, given_up_at TIMESTAMP NOT NULL, reason VARCHAR NOT NULL
);

ALTER TABLE internal.mandate_weights RENAME TO mandate_weights_0001;
CREATE TABLE internal.mandate_weights (
    mandate VARCHAR NOT NULL, edition INTEGER NOT NULL, as_of DATE NOT NULL, position INTEGER NOT NULL,
    asset_id INTEGER NOT NULL, asset VARCHAR NOT NULL, weight DOUBLE NOT NULL, trade DOUBLE,
    risk_contribution DOUBLE, benchmark_weight DOUBLE
);

CREATE VIEW internal.labels AS
SELECT universe, run_id, unnest(range(len(names)))::INTEGER AS asset_id, unnest(names) AS asset FROM internal.rosters;

CREATE VIEW asset_names AS
WITH published AS (
    SELECT universe, d.as_of, min(a.run_id) AS run_id
    FROM internal.diagnostics d
    JOIN internal.editions e USING (universe, edition) JOIN internal.adoptions a USING (universe, edition)
    WHERE e.superseded_run_id IS NULL AND a.through >= d.as_of GROUP BY universe, d.as_of
), labelled AS (
    SELECT universe, p.as_of, max(r.run_id) AS run_id
    FROM published p JOIN internal.rosters r USING (universe)
    WHERE r.run_id <= p.run_id GROUP BY universe, p.as_of
), today AS (
    SELECT universe, asset_id, arg_max(asset, run_id) AS current_name FROM internal.labels GROUP BY ALL
)
SELECT universe, as_of, asset, asset_id, current_name
FROM labelled JOIN internal.labels USING (universe, run_id) JOIN today USING (universe, asset_id);

-- Only what a run found new or changed. A NULL withdraws an earlier return.
CREATE TABLE internal.daily_returns (
    universe VARCHAR NOT NULL, run_id INTEGER NOT NULL, asset_id INTEGER NOT NULL, day DATE NOT NULL, ret DOUBLE
);

CREATE TABLE internal.daily_vintages (
    universe VARCHAR NOT NULL, edition INTEGER NOT NULL, run_id INTEGER NOT NULL, release VARCHAR,
    first_month DATE NOT NULL, last_month DATE NOT NULL, through DATE NOT NULL, inputs VARCHAR NOT NULL,
    stored_returns INTEGER NOT NULL, revised_returns INTEGER NOT NULL, largest_revision DOUBLE
);

CREATE VIEW daily_vintages AS SELECT * FROM internal.daily_vintages;

CREATE VIEW daily_returns AS
WITH spans AS (
    SELECT universe, arg_max(v.first_month, v.run_id) AS first_month, max(v.through) AS through
    FROM internal.daily_vintages v JOIN internal.editions e USING (universe, edition)
    WHERE e.superseded_run_id IS NULL GROUP BY universe
), assets AS (
    SELECT universe, unnest(arg_max(asset_ids, run_id)) AS asset_id, arg_max(names, run_id) AS names
    FROM internal.rosters GROUP BY universe
), newest AS (
    SELECT universe, day, asset_id, arg_max_null(ret, run_id) AS ret, max(run_id) AS run_id
    FROM internal.daily_returns GROUP BY ALL
)
SELECT universe, day, asset, ret, run_id
FROM newest JOIN spans USING (universe)
JOIN (SELECT universe, asset_id, names[asset_id + 1] AS asset FROM assets) USING (universe, asset_id)
WHERE ret IS NOT NULL AND last_day(day) BETWEEN first_month AND through;

ALTER TABLE internal.diagnostics ADD COLUMN floor DOUBLE;

CREATE OR REPLACE VIEW diagnostics_history AS
SELECT t.universe, t.as_of, t.min_correlation, t.mean_correlation, t.nonpositive_pairs, t.significant_pairs,
    t.mixed_signs, t.severity, t.min_correlation_low, t.min_correlation_high, t.n_assets, t.n_months,
    t.edition, e.superseded_run_id, t.floor
FROM internal.diagnostics t JOIN internal.editions e USING (universe, edition);
CREATE OR REPLACE VIEW diagnostics AS
SELECT * EXCLUDE (edition, superseded_run_id) FROM diagnostics_history WHERE superseded_run_id IS NULL;

-- `sizes` say how far each part of a rule's finding goes, as JSON, where it has such a measure.
ALTER TABLE internal.alerts ADD COLUMN sizes VARCHAR;
ALTER TABLE internal.alerts ADD COLUMN acknowledged_at TIMESTAMP;
ALTER TABLE internal.alerts ADD COLUMN acknowledged_sizes VARCHAR;

CREATE OR REPLACE VIEW alerts_history AS
SELECT t.universe, t.rule, t.severity, t.opened_as_of, t.resolved_as_of, t.message, t.subject,
    t.current_severity, t.edition, e.superseded_run_id, t.acknowledged_at
FROM internal.alerts t LEFT JOIN internal.editions e USING (universe, edition);
CREATE OR REPLACE VIEW alerts AS
SELECT * EXCLUDE (edition, superseded_run_id) FROM alerts_history WHERE superseded_run_id IS NULL;

CREATE VIEW retirements AS SELECT * FROM internal.retirements;

CREATE VIEW messages_given_up AS
SELECT message_id, o.title, g.target, g.given_up_at, g.reason
FROM internal.given_up g JOIN internal.outbox o USING (message_id);

-- A renamed asset is compared with itself. What format 0001 stored keeps the rows that it showed.
CREATE OR REPLACE VIEW revisions AS
WITH steps AS (
    SELECT universe, run_id, vintage, lag(vintage) OVER earlier AS old_vintage,
        lag(through) OVER earlier AS through
    FROM internal.adoptions
    WINDOW earlier AS (PARTITION BY universe ORDER BY run_id)
    QUALIFY vintage <> old_vintage AND revised_returns IS NOT NULL
), renames AS (
    SELECT universe, run_id, unnest(old_names) AS asset, unnest(names) AS new_name
    FROM (
        SELECT *, lag(names) OVER (PARTITION BY universe ORDER BY run_id) AS old_names FROM internal.rosters
    )
    WHERE NOT reconstructed
), both_sides AS (
    SELECT s.universe, s.run_id, s.old_vintage, s.vintage, r.month,
        CASE WHEN side.old THEN coalesce(n.new_name, r.asset) ELSE r.asset END AS asset,
        max(CASE WHEN side.old THEN r.ret END) AS old_ret, max(CASE WHEN NOT side.old THEN r.ret END) AS ret
    FROM steps s
    CROSS JOIN (VALUES (true), (false)) side(old)
    JOIN internal.returns r
        ON r.universe = s.universe AND r.vintage = CASE WHEN side.old THEN s.old_vintage ELSE s.vintage END
    LEFT JOIN renames n ON n.universe = s.universe AND n.run_id = s.run_id AND n.asset = r.asset
    WHERE r.month <= s.through
    GROUP BY ALL
)
SELECT universe, run_id, month, asset, old_ret, ret AS new_ret, ret - old_ret AS change, old_vintage,
    vintage AS new_vintage
FROM both_sides
WHERE old_ret IS DISTINCT FROM ret;
