"""Measurement tables of solved networks, as a user would bring them."""

import warnings

import numpy as np
import pandas as pd

from pmulab import InputWarning, estimate
from pmulab.measurements.meters import AT_BUS, Kind
from pmulab.measurements.readings import kind_names
from support.estimation import true_readings


def frame_of(network, meters, voltage, seed=None):
    """Free of noise, unless there is a seed."""
    value = true_readings(network, meters, voltage)
    if seed is not None:
        value = value + meters.sigma * np.random.default_rng(seed).standard_normal(len(meters))
    unit = np.where(meters.are(Kind.VA, Kind.IA), np.rad2deg(1), 1)
    number, on_branch = network.buses.number, meters.branch != AT_BUS
    return pd.DataFrame(
        {
            "kind": kind_names(meters),
            "bus": number[meters.bus],
            "to_bus": np.where(on_branch, number[meters.far_bus(network)], np.nan),
            "circuit": np.where(on_branch, network.branches.circuit[meters.branch], ""),
            "value": value * unit,
            "sigma": meters.sigma * unit,
        }
    )


def quietly(network, *frames, **options):
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        return estimate(network, *frames, **options)


def voltage_of(result):
    buses = result.table("buses")
    return buses.vm_pu.to_numpy() * np.exp(1j * np.deg2rad(buses.va_deg.to_numpy()))


def rows_of(result, table):
    """The rows of the frame that a table names."""
    return sorted(row["line"] - 1 for row in result.rows(table))
