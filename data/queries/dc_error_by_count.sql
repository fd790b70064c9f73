-- Normalised error as PMUs are added
-- As Figure 4.6 of Rice and Heydt. Each PMU goes where it leaves that estimator the least error.
WITH steps AS (
    SELECT *, regexp_extract(placement, '\d+$') AS added, round(normalised_error, 4) AS error
    FROM cases
    WHERE is_dc AND placement LIKE 'grown %'
)
SELECT
    network,
    pmus,
    min(added) FILTER (estimator = 'dc') AS "WLS adds",
    min(error) FILTER (estimator = 'dc') AS "WLS",
    min(added) FILTER (estimator = 'dc-overwrite') AS "WLSp adds",
    min(error) FILTER (estimator = 'dc-overwrite') AS "WLSp",
    min(added) FILTER (estimator = 'dc-substitution') AS "DS adds",
    min(error) FILTER (estimator = 'dc-substitution') AS "DS"
FROM steps
GROUP BY network, pmus, noise_scale, load_scale
ORDER BY min(network_position), noise_scale, pmus
