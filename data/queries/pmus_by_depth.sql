-- PMUs by depth of unobservability
-- As Tables 6.1 and 6.2 of Mironov, with the zero-injection buses as the conventional meters.
-- "Nested" chooses among the PMUs of depth one.
SELECT
    network,
    min(pmus) FILTER (placement = 'complete') AS complete,
    min(pmus) FILTER (placement = 'depth one') AS depth_one,
    min(pmus) FILTER (placement = 'depth two, nested') AS depth_two_nested,
    min(pmus) FILTER (placement = 'depth two') AS depth_two,
    min(pmus) FILTER (placement = 'metered') AS metered,
    min(pmus) FILTER (placement = 'metered, as published') AS "by (4.17)",
    min(pmus) FILTER (placement = 'metered depth one') AS metered_depth_one,
    min(pmus) FILTER (placement = 'metered depth one, as published') AS "by (4.20)"
FROM (SELECT *, row_number() OVER () AS position FROM placements)
GROUP BY network
HAVING depth_one IS NOT NULL
ORDER BY min(position)
