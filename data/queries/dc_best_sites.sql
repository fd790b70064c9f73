-- The best bus and the best pair for a DC estimate
-- As Table 4.1 and Figures 4.3 to 4.5 of Rice and Heydt. The base case has no PMU.
WITH errors AS (
    SELECT *, split_part(placement, ' ', 1) AS scan, split_part(placement, ' ', 2) AS sites
    FROM cases
    WHERE normalised_error IS NOT NULL
)
SELECT
    network,
    estimator,
    noise_scale AS noise,
    round(min(normalised_error) FILTER (pmus = 0), 4) AS base_case,
    arg_min(sites, normalised_error) FILTER (scan = 'site') AS best_bus,
    round(min(normalised_error) FILTER (scan = 'site'), 4) AS its_error,
    arg_min(sites, normalised_error) FILTER (scan = 'pair') AS best_pair,
    round(min(normalised_error) FILTER (scan = 'pair'), 4) AS their_error
FROM errors
GROUP BY network, estimator, noise_scale, load_scale
ORDER BY min(network_position), noise_scale != 0.3, noise_scale, estimator
