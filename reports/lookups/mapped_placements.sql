-- The placements to draw on a network: the favoured one, the most accurate, then the next best.
SELECT placement, buses, wired, unobservable_buses, count(*) OVER () AS candidates
FROM choices
WHERE network = $network
ORDER BY preference > 1, rank IS DISTINCT FROM 1, preference
LIMIT $most
