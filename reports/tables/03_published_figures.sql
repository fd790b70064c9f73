-- Published figures beside ours
-- For each paper, those that do not match come first.
SELECT source, item, published, reproduced, tolerance, verdict, note
FROM (SELECT *, row_number() OVER () AS position FROM published)
ORDER BY min(position) OVER (PARTITION BY source), verdict = 'matches', position
