-- Our value for each figure of Mironov.
WITH meters AS (
    SELECT network, count(*) FILTER (zero_injection) AS meters FROM buses GROUP BY network
)
SELECT
    item,
    if(quantity = 'meters', meters, own.pmus) AS reproduced,
    nullif(concat_ws(
        ' ',
        if(own.verified IS false, 'This optimum of (4.20) fails its audit.', NULL),
        CASE beside
            WHEN 'depth two'
                THEN printf('Chosen among all buses, the optimum is %d.', other.pmus)
            WHEN 'metered depth one' THEN printf('The exact model needs %d.', other.pmus)
            WHEN 'best 7' THEN printf('7 PMUs reach at most %d.', other.observed)
            WHEN 'metered, as published' THEN printf(
                'The paper''s inequalities give %d, in a placement that %s its audit.',
                other.pmus,
                if(other.verified, 'passes', 'fails')
            )
        END
    ), '') AS evidence
FROM figures
JOIN meters USING (network)
LEFT JOIN placements AS own ON (own.network, own.placement) = (figures.network, figures.placement)
LEFT JOIN placements AS other ON (other.network, other.placement) = (figures.network, beside)
