-- Normalised error with one PMU, at a noise of 0.3
-- As Table 3.2 of Rice and Heydt: substitution (DS), weighting (WLS) and overwriting (WLSp).
WITH errors AS (
    SELECT
        *,
        100 * normalised_error
            / min(normalised_error) FILTER (pmus = 0) OVER (PARTITION BY network, load_scale)
            AS share
    FROM cases
    WHERE is_dc AND noise_scale = 0.3 AND (pmus = 0 OR placement LIKE 'site %')
)
SELECT
    network,
    placement,
    round(min(normalised_error) FILTER (estimator = 'dc-substitution'), 4) AS "DS",
    round(min(share) FILTER (estimator = 'dc-substitution'), 1) AS "DS, % of base",
    round(min(normalised_error) FILTER (estimator = 'dc'), 4) AS "WLS",
    round(min(share) FILTER (estimator = 'dc'), 1) AS "WLS, % of base",
    round(min(normalised_error) FILTER (estimator = 'dc-overwrite'), 4) AS "WLSp"
FROM errors
GROUP BY network, placement, load_scale
ORDER BY min(network_position), min(pmus), length(placement), placement
