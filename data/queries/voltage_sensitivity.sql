-- The buses whose voltage falls most under load
-- As Tables I and II of Ravindra and Srinivasa Rao: the mean drop over the study's higher loads.
WITH drops AS (
    SELECT network, bus, avg(base.vm_pu - loaded.vm_pu) AS mean_drop_pu, count(loaded.vm_pu) AS loads
    FROM buses AS loaded
    JOIN (SELECT network, bus, vm_pu FROM buses WHERE load_scale = 1) AS base USING (network, bus)
    WHERE load_scale > 1
    GROUP BY network, bus
)
SELECT
    network,
    row_number() OVER (PARTITION BY network ORDER BY mean_drop_pu DESC, bus) AS rank,
    bus,
    mean_drop_pu,
    loads
FROM drops
WHERE mean_drop_pu > 1e-9
ORDER BY network, rank
