-- Published figures, by verdict
-- A figure matches if ours lies within its tolerance, which includes four standard errors where the
-- paper sampled. The table `published` has every figure, with its citation.
SELECT
    source,
    count(*) AS figures,
    count(*) FILTER (verdict = 'matches') AS matches,
    count(*) FILTER (verdict = 'improves') AS improves,
    count(*) FILTER (verdict = 'differs') AS differs,
    nullif(count(*) FILTER (verdict IS NULL), 0) AS not_run
FROM (SELECT *, row_number() OVER () AS position FROM published)
GROUP BY source
ORDER BY min(position)
