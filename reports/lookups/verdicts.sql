-- How the published figures fared.
SELECT verdict, count(*) AS figures FROM published GROUP BY verdict ORDER BY figures DESC, verdict
