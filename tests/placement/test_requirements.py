"""What a result says of its request, and of why it cannot be met."""

from dataclasses import replace

import numpy as np
import pytest

from pmulab import InputError, Requirements, load_network, place
from support.networks import network_of


def test_a_bus_named_twice_counts_once():
    requirements = Requirements(require=[9, 9], forbid=[1, 1, 3], existing=[2, 2])
    assert requirements.describe() == "1 required, 2 forbidden, 1 existing"


def test_nesting_that_fails_on_the_way_keeps_the_request_and_names_the_depth():
    requirements = Requirements(depth=3, nested=True, forbid=range(1, 14))
    placement = place(load_network("ieee14"), requirements)
    assert (placement.status, placement.requirement) == ("infeasible", requirements.describe())
    assert placement.failures[0].reason.startswith("nesting needs depth 1 first")


def test_a_star_point_is_not_passed_off_as_a_forbidden_bus():
    network = network_of([(1, 4, 0.1j), (2, 4, 0.1j), (3, 4, 0.1j)])
    buses = replace(network.buses, is_star_point=np.equal(network.buses.number, 4))
    (failure,) = place(replace(network, buses=buses), Requirements(forbid=[2])).failures
    assert failure.reason.endswith("no PMU may stand at 2 or at a transformer's star point (4)")


def test_buses_may_come_from_an_iterator_or_an_array():
    requirements = Requirements(forbid=map(int, "26"), stages=np.array([1, 1]))
    placement = place(load_network("ieee14"), requirements)
    assert not {2, 6} & set(placement.buses)
    assert [step.stage for step in placement.steps[:3]] == [1, 2, 3]


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"require": 9}, "require takes a list"),
        ({"forbid": "9,14"}, "forbid takes a list"),
        ({"channels": 1.5}, "channels must be a whole number"),
        ({"depth": "2"}, "depth must be a whole number"),
    ],
)
def test_a_value_of_the_wrong_kind_is_bad_input(asked, message):
    with pytest.raises(InputError, match=message):
        Requirements(**asked)
