-- Each printed figure beside ours
-- They match if they lie within the stated tolerances plus four standard errors of their
-- difference. Three would, among some hundreds of sampled figures, flag one by chance.
WITH compared AS (
    SELECT
        figures.*,
        ours.reproduced::DOUBLE AS reproduced,
        ours.evidence::VARCHAR AS evidence,
        figures.tolerance
            + coalesce(ours.tolerance::DOUBLE, 0)
            + 4 * coalesce(ours.standard_error::DOUBLE, 0) AS allowed
    FROM (
        SELECT item, published, tolerance, better, note, row_number() OVER () AS position
        FROM figures
    ) AS figures
    LEFT JOIN ours ON ours.item = figures.item AND isfinite(ours.reproduced::DOUBLE)
),
judged AS (
    SELECT
        *,
        CASE
            WHEN reproduced IS NULL THEN NULL
            WHEN abs(reproduced - published) <= allowed + 1e-12 * abs(published) THEN 'matches'
            WHEN better = if(reproduced < published, 'lower', 'higher') THEN 'improves'
            ELSE 'differs'
        END AS verdict
    FROM compared
)
SELECT
    item,
    published,
    reproduced,
    allowed AS tolerance,
    verdict,
    CASE
        WHEN verdict IS NULL THEN 'This run has no result for it.'
        WHEN verdict = 'matches' THEN evidence
        ELSE coalesce(nullif(concat_ws(' ', note, evidence), ''), 'No reason is known.')
    END AS note
FROM judged
ORDER BY position
