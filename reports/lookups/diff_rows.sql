-- How many rows of the table $earlier are not in $later, and the reverse
SELECT
    (SELECT count(*) FROM (FROM query_table($earlier) EXCEPT ALL FROM query_table($later))) AS before,
    (SELECT count(*) FROM (FROM query_table($later) EXCEPT ALL FROM query_table($earlier))) AS after
