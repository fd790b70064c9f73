-- The run that these tables are from.
SELECT * FROM runs ORDER BY run DESC LIMIT 1
