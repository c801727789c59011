-- Young assets are joined to an estimate by further factors, whose loadings differ by estimator and so stand beside
-- its weights. Both lists are NULL in a month without young assets.
ALTER TABLE internal.estimates ADD COLUMN attached_factors DOUBLE[];
ALTER TABLE internal.weights ADD COLUMN attached DOUBLE[];
ALTER TABLE internal.diagnostics ADD COLUMN n_young INTEGER DEFAULT 0;

CREATE TABLE internal.young_assets (
    universe VARCHAR NOT NULL, edition INTEGER NOT NULL, as_of DATE NOT NULL, asset VARCHAR NOT NULL,
    months INTEGER NOT NULL, months_with_days INTEGER NOT NULL
);

CREATE VIEW young_assets_history AS
SELECT t.* EXCLUDE (edition), t.edition, e.superseded_run_id
FROM internal.young_assets t JOIN internal.editions e USING (universe, edition);
CREATE VIEW young_assets AS
SELECT * EXCLUDE (edition, superseded_run_id) FROM young_assets_history WHERE superseded_run_id IS NULL;

-- The factors' square roots go on both sides, so that the two triangles are equal to the last bit.
CREATE OR REPLACE VIEW internal.exposures AS
SELECT *, list_inner_product(signed, unsigned) + spike * spike * spike_weight + diagonal AS variance
FROM (
    SELECT w.universe, w.edition, w.estimator, w.as_of, w.asset, w.diagonal, w.spike, t.spike_weight,
        t.superseded_run_id,
        [p[1] * p[2] FOR p IN list_zip(list_concat(l.loadings, w.attached), t.signed_roots)] AS signed,
        [p[1] * p[2] FOR p IN list_zip(list_concat(l.loadings, w.attached), t.roots)] AS unsigned
    FROM (
        SELECT t.universe, t.edition, t.estimator, t.as_of, t.basis, t.spike_weight, e.superseded_run_id,
            [sqrt(abs(f)) FOR f IN list_concat(t.factors, t.attached_factors)] AS roots,
            [sign(f) * sqrt(abs(f)) FOR f IN list_concat(t.factors, t.attached_factors)] AS signed_roots
        FROM internal.estimates t JOIN internal.editions e USING (universe, edition)
    ) t
    JOIN internal.weights w USING (universe, edition, estimator, as_of)
    JOIN internal.loadings l USING (universe, edition, as_of, basis, asset)
);

ALTER TABLE internal.alerts ADD COLUMN muted BOOLEAN DEFAULT false;

CREATE OR REPLACE VIEW alerts_history AS
SELECT t.universe, t.rule, t.severity, t.opened_as_of, t.resolved_as_of, t.message, t.subject,
    t.current_severity, t.edition, e.superseded_run_id, t.acknowledged_at, t.muted
FROM internal.alerts t LEFT JOIN internal.editions e USING (universe, edition);
CREATE OR REPLACE VIEW alerts AS
SELECT * EXCLUDE (edition, superseded_run_id) FROM alerts_history WHERE superseded_run_id IS NULL;
