-- A network's buses, and the pairs of them that a branch joins.
WITH links AS (
    SELECT DISTINCT least(from_bus, to_bus) AS one, greatest(from_bus, to_bus) AS other
    FROM branches
    WHERE network = $network AND from_bus != to_bus
)
SELECT
    (SELECT list(DISTINCT bus ORDER BY bus) FROM buses WHERE network = $network) AS buses,
    coalesce(list(one ORDER BY one, other), []) AS from_buses,
    coalesce(list(other ORDER BY one, other), []) AS to_buses
FROM links
