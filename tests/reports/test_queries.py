import itertools

import numpy as np
import pytest
from scipy import stats

from pmulab import query
from support.results import made_up_tables, write_results


def errors_of(tables, placement, estimator):
    rows = (
        r for r in tables["trials"] if (r["placement"], r["estimator"]) == (placement, estimator)
    )
    return np.array([row["va_rmse_deg"] for row in rows])


def test_the_gains_interval_agrees_with_a_paired_bootstrap(tmp_path):
    tables = made_up_tables(trials=400)
    own, base = errors_of(tables, "one", "hybrid"), errors_of(tables, "none", "wls")
    tables["trials"].reverse()

    def gain_pct(own, base, axis=-1):
        return 100 * (1 - np.sqrt(np.mean(own**2, axis) / np.mean(base**2, axis)))

    bootstrap = stats.bootstrap((own, base), gain_pct, paired=True, method="percentile", rng=0)
    found = query(write_results(tmp_path, tables), "FROM gain WHERE placement = 'one'").squeeze()
    assert found.va_gain_pct == pytest.approx(gain_pct(own, base))
    interval = [found.va_gain_low_pct, found.va_gain_high_pct]
    assert interval == pytest.approx(bootstrap.confidence_interval, abs=0.03 * np.ptp(interval))


def test_few_trials_widen_the_interval_as_student_says(tmp_path):
    tables = made_up_tables(trials=6)
    own, base = (errors_of(tables, *case) ** 2 for case in [("one", "hybrid"), ("none", "wls")])
    margin = stats.t.ppf(0.975, 5) * stats.sem(own / own.mean() - base / base.mean()) / 2
    found = query(write_results(tmp_path, tables), "FROM gain WHERE placement = 'one'").squeeze()
    reach = np.log((100 - found.va_gain_low_pct) / (100 - found.va_gain_pct))
    assert reach == pytest.approx(margin, rel=2e-3)


def test_each_sweep_point_and_each_model_has_its_own_baseline(tmp_path):
    estimators = ("hybrid", "wls", "dc-overwrite", "dc")
    folder = write_results(tmp_path, made_up_tables(estimators=estimators, noise_scales=(0, 1, 9)))
    gain = query(folder, "FROM gain WHERE placement = 'one'")
    assert dict(zip(gain.estimator, gain.baseline, strict=True)) == {
        "hybrid": "wls",
        "dc-overwrite": "dc",
        "dc": "dc",
    }
    assert set(gain.noise_scale) == {1, 9}
    assert gain.va_gain_pct.between(45, 55).all()
    assert list(gain.vm_gain_pct.isna()) == list(gain.baseline == "dc")


def test_a_placement_is_never_called_optimal_without_proof(tmp_path):
    rows = [
        {"status": "optimal", "optimal": True, "pmus": 3, "lower_bound": 3},
        {"status": "time-limit", "optimal": False, "pmus": 5, "lower_bound": 4},
        {"status": "time-limit", "optimal": False},
        {"status": "failed"},
    ]
    counts = query(write_results(tmp_path, {"placements": rows}), "FROM pmu_counts")
    assert list(counts.proof) == [
        "optimal",
        "not proven optimal",
        "none found in time",
        "failed",
    ]
    assert counts.lower_bound[1] == 4


def test_among_many_placements_the_baseline_and_the_best_come_first(tmp_path):
    sites = [sites for size in (2, 0, 1) for sites in itertools.combinations(range(1, 7), size)]
    tables = made_up_tables(placements={str(s): list(s) for s in sites}, trials=5)
    accuracy = query(write_results(tmp_path, tables), "FROM accuracy")
    assert list(accuracy.index[accuracy.estimator == "wls"]) == [0]
    assert accuracy.va_rmse_deg[1:].dropna().is_monotonic_increasing


def test_without_stored_trials_the_two_intervals_combine(tmp_path):
    folder = write_results(tmp_path, made_up_tables() | {"trials": []})
    found = query(folder, "FROM gain WHERE placement = 'one'").squeeze()
    reach = (100 - found.va_gain_low_pct) / (100 - found.va_gain_pct)
    assert reach == pytest.approx(1.03 ** np.sqrt(2))


def test_each_step_of_a_budget_is_set_against_the_one_before(tmp_path):
    steps = [{"bus": 9, "predicted_error_pu": 0.5}, {"bus": 2, "predicted_error_pu": 0.4}]
    rows = [{"steps": steps, "error_before_pu": 2.0}, {"steps": []}, {"steps": steps[:1]}]
    found = query(write_results(tmp_path, {"placements": rows}), "FROM one_more_pmu")
    assert list(found.bus) == [9, 2, 9]
    assert list(found.error_removed_pct) == pytest.approx([75, 20, np.nan], nan_ok=True)
