-- The few cases of each network that its figures follow
-- SCADA alone, the favoured placement with each estimator, then other placements with their best.
SELECT
    n.*,
    row_number() OVER (
        PARTITION BY n.network
        ORDER BY n.is_baseline IS NOT true, choices.preference > 1, n.rank
    ) AS series
FROM nominal_cases AS n
LEFT JOIN choices USING (network, placement)
WHERE n.status = 'ok'
    AND (n.is_baseline OR NOT n.scada_alone AND (preference = 1 OR n.estimator = choices.estimator))
QUALIFY series <= 5
