from itertools import combinations

import pytest

from pmulab import InputError
from support.in_process import run_in_process
from support.studies import rows_of, write_study

HEAD = 'trials = 40\nnetworks = ["ring.m"]\nestimators = ["wls", "linear", "hybrid", "dc"]\n'


def summary_of(folder, text):
    out = run_in_process(write_study(folder, HEAD + text), folder / "out")
    return {(row["placement"], row["estimator"]): row for row in rows_of(out, "summary")}


def test_a_scans_rows_are_those_of_the_same_placement_given_by_hand(run, out, tmp_path):
    scan = 'placement = [{name = "mine", buses = [40, 20]}]\nscan = [{name = "pair", pmus = 2}]'
    run(write_study(tmp_path, HEAD + scan))
    summary = {(row["placement"], row["estimator"]): row for row in rows_of(out, "summary")}
    pairs = [f"pair {one}+{other}" for one, other in combinations(range(10, 60, 10), 2)]
    assert [row["placement"] for row in rows_of(out, "placements")] == ["mine", *pairs]
    assert len(summary) == 4 + 3 * 10
    for estimator in ("linear", "hybrid", "dc"):
        scanned, given = summary["pair 20+40", estimator], summary["mine", estimator]
        assert scanned | {"placement": "mine"} == given
    assert {row["placement"] for row in rows_of(out, "trials")} == {"mine"}
    assert "pair 20+40" in {row["placement"] for row in rows_of(out, "bus_errors")}


def test_each_greedy_step_is_the_best_that_extends_the_last(tmp_path):
    scans = '{name = "one", pmus = 1}, {name = "two", pmus = 2}'
    summary = summary_of(tmp_path, f'scan = [{scans}, {{name = "g", pmus = 2, greedy = true}}]')
    errors = {
        (name.split()[0], frozenset(name.split()[-1].split("+"))): row["normalised_error"]
        for (name, estimator), row in summary.items()
        if estimator == "dc"
    }
    first, second = (buses for scan, buses in errors if scan == "g")
    assert errors["g", first] == min(e for (scan, _), e in errors.items() if scan == "one")
    extensions = [e for (scan, buses), e in errors.items() if scan == "two" and first < buses]
    assert errors["g", second] == min(extensions)


def test_a_greedy_scan_first_makes_the_network_observable(tmp_path):
    summary = summary_of(tmp_path, 'scan = [{name = "g", pmus = 2, greedy = true}]')
    steps = [row for (name, by), row in summary.items() if by == "linear" and name[0] == "g"]
    assert [row["status"] for row in steps] == ["unobservable", "ok"]


def test_a_scan_may_have_its_own_buses_and_noise(tmp_path):
    scan = 'scan = [{name = "at", pmus = 1, among = [50, 30], noise_scale = [2.0]}]'
    rows = [row for (name, _), row in summary_of(tmp_path, scan).items() if name[:3] == "at "]
    assert {(row["placement"], row["noise_scale"]) for row in rows} == {("at 30", 2), ("at 50", 2)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[[scan]]\nname = "a"\npmus = 6', "has 5 buses for these 6 PMUs"),
        ('[[scan]]\nname = "a"\npmus = 1\namong = [7]', "no energised bus 7"),
        ('scan = [{name = "a", pmus = 1}, {name = "a", pmus = 2}]', "'a' is listed more than once"),
        ('scan = [{name = "a", pmus = 1}]\n[[placement]]\nname = "a 10"', "could be one of"),
        (
            '[[scenario]]\nname = "s"\nnetworks = ["ieee118"]\nscan = [{name = "a", pmus = 3}]',
            "more than 50,000 placements",
        ),
        (
            '[[scenario]]\nname = "s"\nestimators = ["wls"]\nscan = [{name = "a", pmus = 1}]',
            "needs an estimator that reads PMUs",
        ),
    ],
)
def test_a_scan_that_cannot_run_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        summary_of(tmp_path, text)
