-- The variance of the angle errors with g PMUs, in % of that with none
-- As Figure 4.7 of Rice and Heydt. Their law (4.1), 1 - g/s, sets g of the s errors to zero and
-- leaves the rest; zeroing the largest or the smallest bounds it. "Estimated" is WLSp with PMUs
-- added greedily, which also corrects the other buses.
WITH base AS (
    SELECT
        network,
        va_rmse_deg ** 2 / sum(va_rmse_deg ** 2) OVER whole AS share,
        row_number() OVER (whole ORDER BY va_rmse_deg DESC) AS place,
        count(*) OVER whole AS angles,
        sum(va_rmse_deg ** 2) OVER whole AS squares
    FROM bus_errors
    WHERE (placement, estimator, noise_scale, load_scale) = ('none', 'dc', 0.3, 1)
        AND va_sigma_predicted_deg > 0
    WINDOW whole AS (PARTITION BY network)
),
grown AS (
    SELECT network, network_position, pmus, sum(bus_errors.va_rmse_deg ** 2) AS squares
    FROM cases
    JOIN bus_errors USING (network, placement, estimator, noise_scale, load_scale)
    WHERE placement LIKE 'grown %'
        AND (estimator, noise_scale, load_scale) = ('dc-overwrite', 0.3, 1)
    GROUP BY ALL
)
SELECT
    network,
    pmus,
    100 * (1 - pmus / min(angles)) AS law_pct,
    100 * sum(if(place > pmus, share, 0)) AS largest_zeroed_pct,
    100 * sum(if(place <= angles - pmus, share, 0)) AS smallest_zeroed_pct,
    100 * min(grown.squares / base.squares) AS estimated_pct
FROM grown
JOIN base USING (network)
GROUP BY network, pmus
ORDER BY min(network_position), pmus
