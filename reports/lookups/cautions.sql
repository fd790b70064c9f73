-- What else a reader must know before trusting a network's figures.
WITH lost AS (
    SELECT
        network,
        sum(trials) AS trials,
        sum(not_converged) AS not_converged,
        sum(unobservable_trials) AS unobservable
    FROM cases
    GROUP BY network
)
SELECT network, format('The {} stage failed: {}', stage, message) AS caution FROM problems
UNION ALL
SELECT network, format('{:,} of {:,} trials did not converge.', not_converged::BIGINT, trials::BIGINT)
FROM lost WHERE not_converged > 0
UNION ALL
SELECT
    network,
    format('Lost readings left {:,} of {:,} trials unobservable.', unobservable::BIGINT, trials::BIGINT)
FROM lost WHERE unobservable > 0
UNION ALL
SELECT
    network,
    format(
        if(status = 'infeasible', 'No placement can meet “{}”.', 'Time ran out on “{}”.'), placement
    )
FROM placements WHERE pmus IS NULL
