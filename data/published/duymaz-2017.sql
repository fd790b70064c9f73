-- Our mean estimate of each state that Duymaz prints, from the same meters.
-- What the report prints is no estimate, so it is allowed no sampling error.
WITH states AS (
    SELECT
        bus,
        unnest(['vm', 'va']) AS quantity,
        unnest([vm_pu + vm_bias_pu, radians(va_deg + va_bias_deg)]) AS reproduced
    FROM bus_errors
    JOIN buses USING (network, load_scale, bus)
    WHERE network = 'course meters/ieee30'
)
SELECT item, round(reproduced, 10) AS reproduced
FROM figures
JOIN states USING (quantity, bus)

UNION ALL BY NAME
SELECT
    item,
    mean_ratio AS reproduced,
    printf('The true ratio is %.3f; one of our estimates errs by %.3f.', true_ratio, rmse)
        AS evidence
FROM figures
JOIN tap_errors ON (from_bus, tap_errors.to_bus) = (bus, figures.to_bus)
WHERE network = 'course meters/ieee30'
