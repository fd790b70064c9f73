import numpy as np
import pytest

from pmulab import InputError, InputWarning, Requirements, load_network, place, voltage_sensitivity
from support.networks import network_of


def test_table_one_of_ravindra_and_srinivasa_rao():
    """Its values are those of a sweep that stops at 35%, where buses 4 and 7 print alike."""
    network = load_network("ieee14")
    printed = {14: 115, 9: 95, 10: 94, 4: 62, 7: 62, 5: 59, 11: 55, 13: 51, 12: 36}
    assert voltage_sensitivity(network).ranking[:9] == tuple(printed)
    found = voltage_sensitivity(network, np.linspace(1.05, 1.35, 7).tolist())
    expected = [printed.get(bus, 0) * 1e-4 for bus in found.ranking]
    assert found.index_pu == pytest.approx(expected, abs=1e-4)


def test_the_top_buses_get_pmus_and_a_forbidden_one_passes_its_turn():
    network = load_network("ieee14")
    assert place(network, Requirements(sensitive=2)).buses == (2, 6, 7, 9, 14)
    placement = place(network, Requirements(sensitive=2, forbid=[9]))
    assert placement.sensitive_buses == (14, 10)
    assert {14, 10} <= set(placement.buses)


def test_a_step_past_the_nose_is_reported_and_left_out():
    """A lossless line carries at most 1 / 2x, with |V|^2 = 1/2 + sqrt(1/4 - (xP)^2)."""
    with pytest.warns(InputWarning, match="1.3, 1.35"):
        found = voltage_sensitivity(network_of([(1, 2, 0.1j)], load_pu=[0, 3.9]))
    assert found.load_scales == (1.05, 1.1, 1.15, 1.2, 1.25)
    assert found.failed_load_scales == (1.3, 1.35, 1.4, 1.45, 1.5)
    base, *raised = np.sqrt(0.5 + np.sqrt(0.25 - (0.39 * np.array([1, *found.load_scales])) ** 2))
    assert found.index_pu[0] == pytest.approx(base - np.mean(raised), abs=1e-8)


def test_with_no_step_that_converges_there_is_no_ranking():
    with pytest.raises(InputError, match="any raised load"):
        voltage_sensitivity(network_of([(1, 2, 0.1j)], load_pu=[0, 4.9]))
