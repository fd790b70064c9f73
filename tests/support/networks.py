"""Small networks built directly, with no reader involved."""

from collections import Counter

import numpy as np

from pmulab.network.model import Branches, Buses, BusKind, Generators, Network


def network_of(lines, *, load_pu=None, shunt_pu=0j, charging_pu=0.0, tap_ratio=1.0, shift_rad=0.0):
    """A connected network from (from bus, to bus, impedance) rows. The first bus is the slack."""
    numbers = list(dict.fromkeys(bus for line in lines for bus in line[:2]))
    size, count = len(numbers), len(lines)
    seen, circuits = Counter(), []
    for line in lines:
        seen[frozenset(line[:2])] += 1
        circuits.append(str(seen[frozenset(line[:2])]))
    buses = Buses(
        number=numbers,
        name=[""] * size,
        kind=[BusKind.SLACK] + [BusKind.PQ] * (size - 1),
        load_pu=np.full(size, 0.1 + 0.03j if load_pu is None else load_pu, dtype=complex),
        fixed_injection_pu=np.zeros(size, dtype=complex),
        shunt_pu=np.full(size, shunt_pu, dtype=complex),
        vm_pu=np.ones(size),
        va_rad=np.zeros(size),
        base_kv=np.zeros(size),
        is_star_point=np.zeros(size, dtype=bool),
    )
    branches = Branches(
        from_bus=[numbers.index(line[0]) for line in lines],
        to_bus=[numbers.index(line[1]) for line in lines],
        circuit=circuits,
        impedance_pu=[complex(line[2]) for line in lines],
        from_shunt_pu=np.full(count, 0.5j * charging_pu),
        to_shunt_pu=np.full(count, 0.5j * charging_pu),
        tap_ratio=np.full(count, tap_ratio),
        shift_rad=np.full(count, shift_rad),
        is_transformer=np.full(count, (tap_ratio != 1) | (shift_rad != 0)),
    )
    generators = Generators([0], [0j], [1.0], [-np.inf], [np.inf])
    return Network("test", 100.0, buses, branches, generators, branches.take(np.arange(0)))


def random_network(seed, size=8, extra_lines=3):
    """A meshed network with scattered numbers, taps, shifts, shunts and zero-injection buses."""
    rng = np.random.default_rng(seed)
    numbers = rng.choice(np.arange(1, 20 * size), size, replace=False).tolist()
    pairs = [(numbers[rng.integers(k)], numbers[k]) for k in range(1, size)]
    pairs += [tuple(rng.choice(numbers, 2, replace=False).tolist()) for _ in range(extra_lines)]
    count = len(pairs)
    return network_of(
        [(*pair, rng.uniform(0.005, 0.03) + 1j * rng.uniform(0.03, 0.15)) for pair in pairs],
        load_pu=rng.uniform(0.02, 0.2, size) * (1 + 0.3j) * (rng.random(size) < 0.7),
        shunt_pu=0.05j * (rng.random(size) < 0.2),
        charging_pu=rng.uniform(0, 0.04, count),
        tap_ratio=np.where(rng.random(count) < 0.25, rng.uniform(0.95, 1.05, count), 1.0),
        shift_rad=np.where(rng.random(count) < 0.15, rng.uniform(-0.05, 0.05, count), 0.0),
    )
