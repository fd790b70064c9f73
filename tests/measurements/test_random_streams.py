import numpy as np
from scipy import stats

from pmulab.measurements.random_streams import normals, uniforms
from pmulab.measurements.stream_names import streams_named, substreams

STREAMS = streams_named(f"meter {number}" for number in range(200))


def test_normal_draws_fit_the_distribution_into_its_tails():
    draws = normals(STREAMS, range(20_000)).ravel()
    edges = np.concatenate([[-np.inf], np.linspace(-4.4, 4.4, 177), [np.inf]])

    counts = np.histogram(draws, edges)[0]

    assert stats.chisquare(counts, len(draws) * np.diff(stats.norm.cdf(edges))).pvalue > 0.001


def test_uniform_draws_fit_the_distribution():
    assert stats.kstest(uniforms(STREAMS, range(500)).ravel(), "uniform").pvalue > 0.001


def test_streams_substreams_and_successive_trials_are_uncorrelated():
    trials = 10_000
    draws = normals(STREAMS[:50], range(trials))
    later = normals(STREAMS[:50], range(1, trials + 1))
    other = normals(substreams(STREAMS[:50], "seed 2"), range(trials))

    correlation = np.corrcoef(np.vstack([draws, later, other])) - np.eye(150)

    assert np.abs(correlation).max() < 5 / np.sqrt(trials)


def test_a_draw_depends_on_its_stream_and_trial_alone():
    whole = normals(STREAMS, range(100))
    np.testing.assert_array_equal(normals(STREAMS[[70, 3]], range(41, 60)), whole[[70, 3], 41:60])
