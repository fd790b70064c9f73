"""The standard sets of meters."""

import numpy as np

from pmulab.arrays import Ints
from pmulab.measurements.meters import AT_BUS, Kind, Meters
from pmulab.network.model import Network

VOLTAGE_SIGMA_PU = 0.004
INJECTION_SIGMA_PU = 0.01
FLOW_SIGMA_PU = 0.008
PMU_MAGNITUDE_SIGMA_PU = 0.001
PMU_ANGLE_SIGMA_DEG = 0.05


def full_scada(
    network: Network,
    voltage_sigma_pu: float = VOLTAGE_SIGMA_PU,
    injection_sigma_pu: float = INJECTION_SIGMA_PU,
    flow_sigma_pu: float = FLOW_SIGMA_PU,
) -> Meters:
    """|V|, P and Q at every bus, and P and Q at every branch's from end."""
    buses = np.arange(len(network.buses))
    branches = np.arange(len(network.branches))
    power = [[Kind.P], [Kind.Q]]
    return (
        Meters.of(Kind.VM, buses, AT_BUS, voltage_sigma_pu)
        + Meters.of(power, buses, AT_BUS, injection_sigma_pu)
        + Meters.of(power, network.branches.from_bus, branches, flow_sigma_pu)
    )


def pmu_meters(
    network: Network,
    buses: Ints,
    magnitude_sigma_pu: float = PMU_MAGNITUDE_SIGMA_PU,
    angle_sigma_deg: float = PMU_ANGLE_SIGMA_DEG,
) -> Meters:
    """The voltage phasor of each of `buses`, and the current phasor of every branch at it."""
    end_bus = np.concatenate([network.branches.from_bus, network.branches.to_bus])
    end_branch = np.tile(np.arange(len(network.branches)), 2)
    wired = np.isin(end_bus, buses)
    sigmas = [magnitude_sigma_pu, np.deg2rad(angle_sigma_deg)]
    voltages = Meters.of([Kind.VM, Kind.VA], buses[:, None], AT_BUS, sigmas)
    currents = Meters.of([Kind.IM, Kind.IA], end_bus[wired, None], end_branch[wired, None], sigmas)
    return voltages + currents
