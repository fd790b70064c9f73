-- Placements that fail their audit
-- Each is a paper's own, or the optimum of a paper's inequalities. The audit is by the rank of the
-- network's equations.
SELECT network, placement, pmus, failure.reason AS finding
FROM (
    SELECT network, placement, pmus, failures, row_number() OVER () AS position
    FROM placements
    WHERE placement LIKE 'Table %' OR requirement LIKE '%as published%'
),
unnest(failures) AS failed (failure)
ORDER BY position, finding
