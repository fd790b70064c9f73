-- Normalised error with one PMU, by noise
-- As Tables 3.3 and 3.4 of Rice and Heydt.
SELECT
    network,
    estimator,
    placement,
    round(min(normalised_error) FILTER (noise_scale = 0.1), 4) AS "0.1",
    round(min(normalised_error) FILTER (noise_scale = 0.3), 4) AS "0.3",
    round(min(normalised_error) FILTER (noise_scale = 0.5), 4) AS "0.5",
    round(min(normalised_error) FILTER (noise_scale = 0.7), 4) AS "0.7",
    round(min(normalised_error) FILTER (noise_scale = 0.9), 4) AS "0.9"
FROM cases
WHERE is_dc AND (pmus = 0 OR placement LIKE 'site %')
GROUP BY network, estimator, placement, load_scale
HAVING count(*) > 1
ORDER BY min(network_position), estimator, min(pmus), length(placement), placement
