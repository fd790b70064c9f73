-- The featured cases along one sweep ($scale names its column), with the other held.
SELECT f.series, f.is_baseline, cases.*
FROM cases
JOIN featured_cases AS f USING (network, placement, estimator)
WHERE network = $network
    AND cases.status = 'ok'
    AND if($scale = 'noise_scale', cases.load_scale = f.load_scale, cases.noise_scale = f.noise_scale)
ORDER BY f.series, cases.noise_scale, cases.load_scale
