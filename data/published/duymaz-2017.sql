-- Our mean estimate of each state that Duymaz prints, from the same meters.
-- The report has one set of readings, so its standard error is that of one of our trials.
WITH states AS (
    SELECT
        bus,
        unnest(['vm', 'va']) AS quantity,
        unnest([vm_pu + vm_bias_pu, radians(va_deg + va_bias_deg)]) AS reproduced,
        unnest([vm_rmse_pu, radians(va_rmse_deg)]) AS standard_error
    FROM bus_errors
    JOIN buses USING (network, load_scale, bus)
    WHERE network = 'course meters/ieee30'
)
SELECT item, round(reproduced, 10) AS reproduced, standard_error
FROM figures
JOIN states USING (quantity, bus)

UNION ALL BY NAME
SELECT
    item,
    mean_ratio AS reproduced,
    rmse AS standard_error,
    printf('The true ratio is %.3f.', true_ratio) AS evidence
FROM figures
JOIN tap_errors ON (from_bus, tap_errors.to_bus) = (bus, figures.to_bus)
WHERE network = 'course meters/ieee30'
