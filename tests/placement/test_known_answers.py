"""Minima from independent integer programs with rank cuts, and the papers' printed placements."""

from functools import cache

import pytest

from pmulab import Requirements, check, load_network, place

PMU, LINE = "pmu-loss", "line-outage"
SIZES = (14, 24, 30, 39, 57, 118, 300)
FEWEST = [
    ({}, (4, 7, 10, 13, 17, 32, 87)),
    ({"zero_injection": True}, (3, 6, 7, 9, 11, 28, 68)),
    ({"survive": [PMU]}, (9, 14, 21, 28, 33, 68, 202)),
    ({"seen": 2}, (9, 14, 21, 28, 33, 68, 202)),
    ({"survive": [LINE]}, (7, 11, 16, 23, 28, 59)),
    ({"zero_injection": True, "survive": [PMU]}, (7, 11, 14, 19, 22, 61)),
    ({"zero_injection": True, "survive": [LINE]}, (7, 8, 13, 16, 19, 53)),
    ({"zero_injection": True, "survive": [PMU, LINE]}, (8, 11, 16, 20, 22, 61)),
    ({"depth": 1}, (2, 5, 4, 7, 11, 18, 48)),
    ({"depth": 2}, (1, 2, 2, 3, 5, 7, 21)),
    ({"channels": 1}, (7, 12, 15, 21, 29, 61)),
    ({"channels": 2}, (5, 8, 11, 14, 19, 41)),
    ({"channels": 3}, (4, 7, 10, 13, 17, 33)),
]
SENSITIVE = {14: [14, 9], 24: [22, 21], 30: [30, 26, 24, 19], 57: [31, 33, 29, 32, 25]}
"""Table II of Ravindra and Srinivasa Rao."""


@cache
def ieee(size):
    return load_network(f"ieee{size}")


@pytest.mark.parametrize(("asked", "counts"), FEWEST, ids=lambda value: str(value))
def test_fewest_pmus(asked, counts):
    for size, count in zip(SIZES, counts, strict=False):
        found = place(ieee(size), Requirements(**asked))
        assert (found.count, found.lower_bound, found.gap) == (count, count, 0), size
        assert (found.status, found.optimal, found.verified) == ("optimal", True, True), size


def test_highest_sori_among_the_minima():
    assert [place(ieee(size)).sori for size in SIZES] == [19, 31, 52, 52, 72, 164, 432]


@pytest.mark.parametrize(
    ("asked", "counts"),
    [
        ({}, [5, 8, 10, 19]),
        ({"zero_injection": True}, [4, 7, 8, 13]),
        ({"seen": 2}, [10, 15, 21, 33]),
    ],
)
def test_fewest_pmus_with_the_printed_sensitive_buses(asked, counts):
    found = [
        place(ieee(size), Requirements(require=buses, **asked)) for size, buses in SENSITIVE.items()
    ]
    assert [placement.count for placement in found] == counts


def test_a_nested_depth_chooses_among_the_depth_before():
    sets = [set(place(ieee(118), Requirements(depth=n, nested=True)).buses) for n in (1, 2, 3)]
    assert sets[0] > sets[1] > sets[2]
    assert [len(buses) for buses in sets[:2]] == [18, 9]


def test_a_full_matching_can_be_one_rank_short():
    pmus = [4, 6, 16, 20, 23, 25, 26, 29, 39]
    audit = check(ieee(39), pmus, Requirements(zero_injection=True))
    assert (audit.observable, audit.unobservable_buses) == (False, (10, 12, 32))


def test_the_printed_ieee24_placement_is_not_observable():
    audit = check(ieee(24), [1, 4, 6, 8, 19, 21, 22], Requirements(zero_injection=True))
    assert (audit.unobservable_buses, audit.sori) == ((11, 12, 13, 14, 23), 24)


def test_the_printed_ieee57_placement_fails_three_outages():
    pmus = [1, 2, 4, 6, 9, 12, 15, 18, 20, 22, 24, 25, 28, 29, 30, 31, 32, 33, 35, 36, 38, 41, 45]
    pmus += [48, 49, 50, 51, 53, 54, 56]
    audit = check(ieee(57), pmus, Requirements(zero_injection=True, survive=[PMU, LINE]))
    outages = [f.pmu or (f.line.bus, f.line.to_bus) for f in audit.failures]
    assert (audit.observable, audit.unobservable_buses) == (False, ())
    assert outages == [15, (14, 15), (47, 48)]


@pytest.mark.parametrize(
    ("size", "pmus", "line"),
    [
        (14, [2, 4, 5, 6, 9, 10, 13, 14], (7, 8)),
        (30, [1, 3, 5, 6, 7, 10, 12, 13, 15, 17, 19, 20, 22, 24, 26, 27, 30], (9, 11)),
    ],
)
def test_the_other_printed_placements_lose_only_a_bus_that_is_cut_off(size, pmus, line):
    (failure,) = check(ieee(size), pmus, Requirements(zero_injection=True, survive=[LINE])).failures
    assert ((failure.line.bus, failure.line.to_bus), failure.buses) == (line, line[1:])
