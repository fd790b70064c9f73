"""A measurement file with a `time` column. Its rows say where they read."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pmulab.arrays import Bools, Floats, Ints
from pmulab.errors import InputWarning
from pmulab.formats.tables import Table
from pmulab.tracking.events import EventLog
from pmulab.tracking.sources.frames import (
    PHASE_WORDS,
    POSITIVE_SEQUENCE,
    Channel,
    Frames,
    Quantity,
    Site,
)
from pmulab.tracking.sources.series import Readings, distinct_rows, pivot

COLUMNS = ("kind", "bus", "to_bus", "circuit", "phase", "breaker", "value", "sigma", "unit")

_KINDS = ("vm", "va", "im", "ia", "status", "p", "q")
_QUANTITIES = (Quantity.VOLTAGE, Quantity.CURRENT, Quantity.STATUS)
"""Of each two of the kinds."""
_UNITS = ("", "pu", "v", "kv", "a", "ka", "deg", "rad", "mw", "mvar")
_FACTORS = {
    ("vm", "pu"): 1, ("vm", "v"): 1, ("vm", "kv"): 1e3,
    ("im", "pu"): 1, ("im", "a"): 1, ("im", "ka"): 1e3,
    **{(kind, unit): np.pi / 180 for kind in ("va", "ia") for unit in ("", "deg")},
    **{(kind, ""): 1 for kind in ("vm", "im", "status")},
    ("va", "rad"): 1, ("ia", "rad"): 1,
}  # fmt: skip
"""To per unit, volts, amperes or radians."""
_FACTOR_TABLE = np.array([[_FACTORS.get((k, unit), np.nan) for unit in _UNITS] for k in _KINDS])


def read_measurements(
    batches: Callable[[], Iterable[Table]], log: EventLog, network: str | None = None
) -> Iterator[Frames]:
    """The file is read twice, because a meter may first appear anywhere in it.

    Of a study's recording of several networks, only the rows of `network` are read.
    """
    found: dict[tuple[str, ...], Channel] = {}
    first, count = [], 0
    for count, table in enumerate(batches(), start=1):
        rows = _Rows.of(table, network)
        rows.describe(found)
        first = [rows] if count == 1 else []
    channels, column = tuple(found.values()), {key: index for index, key in enumerate(found)}
    parsed = first or (_Rows.of(table, network) for table in batches())
    return pivot(((channels, rows.readings(column)) for rows in parsed), log)


@dataclass(frozen=True)
class _Rows:
    table: Table
    is_used: Bools
    keys: list[tuple[str, ...]]
    """Quantity, bus, to_bus, circuit, phase and breaker of each channel."""
    key: Ints
    """This and what follows have an entry for each row that is used."""
    is_angle: Bools
    is_per_unit: Bools
    time_us: Ints
    value: Floats
    sigma: Floats

    @classmethod
    def of(cls, table: Table, network: str | None) -> "_Rows":
        kind = table.choices("kind", {name: index for index, name in enumerate(_KINDS)})
        unit = table.choices("unit", {name: index for index, name in enumerate(_UNITS) if name}, 0)
        phase = table.choices("phase", PHASE_WORDS, POSITIVE_SEQUENCE)
        bus, to_bus, circuit, breaker = (
            table.text(name, "") for name in ("bus", "to_bus", "circuit", "breaker")
        )
        value, sigma = table.numbers("value", np.nan), table.numbers("sigma", np.nan)
        value[~table.flags("valid", True)] = np.nan
        time_us = table.times("time").astype(np.int64)

        is_power, is_status = kind > _KINDS.index("status"), kind == _KINDS.index("status")
        is_per_unit = unit <= _UNITS.index("pu")
        factor = _FACTOR_TABLE[kind, unit]
        # As in any measurement file, a voltage that has no phase is line to line.
        factor[(kind == 0) & ~is_per_unit & (phase == POSITIVE_SEQUENCE)] /= np.sqrt(3)
        table.reject(
            np.isnan(factor) & ~is_power,
            lambda row: f"{_KINDS[kind[row]]} cannot be in {_UNITS[unit[row]]}",
        )
        table.reject((bus == "") & ~(is_status & (breaker != "")), "bus has no value")
        table.reject(is_status & ~np.isin(np.nan_to_num(value), (0, 1)), "a status is 0 or 1")
        table.reject((sigma <= 0) & ~is_status, "sigma is not positive")
        table.raise_faults()
        if is_power.any():
            message = f"{table.file}: p and q are left out, since tracking uses phasors alone"
            warnings.warn(message, InputWarning, stacklevel=2)

        used = ~is_power
        if network and "network" in table:
            used &= np.strings.endswith("/" + table.text("network"), f"/{network}")
        columns = [kind // 2, bus, to_bus, circuit, phase, breaker]
        keys, _, key = distinct_rows([column[used] for column in columns])
        rest: tuple[Any, ...] = (
            kind % 2 == 1,
            is_per_unit,
            time_us,
            value * factor,
            sigma * factor,
        )
        return cls(table, used, keys, key, *(column[used] for column in rest))

    def describe(self, channels: dict[tuple[str, ...], Channel]) -> None:
        """Add new channels. Each takes its unit and its sigmas from the first rows that it has."""
        lines = self.table.lines[self.is_used]
        for row in np.sort(np.unique(2 * self.key + self.is_angle, return_index=True)[1]).tolist():
            key = self.keys[self.key[row]]
            if key not in channels:
                channels[key] = _channel(key, (str(self.table.file), int(lines[row])))
            site, sigma = channels[key].site, float(np.nan_to_num(self.sigma[row])) or None
            assert site is not None
            if self.is_angle[row]:
                sigma_deg = site.angle_sigma_deg or (sigma and float(np.rad2deg(sigma)))
                site = replace(site, angle_sigma_deg=sigma_deg)
            else:
                base = 1.0 if self.is_per_unit[row] else site.base
                site = replace(site, base=base, magnitude_sigma=site.magnitude_sigma or sigma)
            channels[key] = replace(channels[key], site=site)

        in_per_unit = np.array([bool((s := channels[key].site) and s.base) for key in self.keys])
        is_mixed = np.zeros(len(self.table), dtype=bool)
        is_mixed[self.is_used] = ~self.is_angle & (in_per_unit[self.key] != self.is_per_unit)
        self.table.reject(is_mixed, "this meter is in per unit on some rows, and not on others")
        self.table.raise_faults()

    def readings(self, column: dict[tuple[str, ...], int]) -> Readings:
        columns = np.array([column[key] for key in self.keys], dtype=np.int64)
        return Readings(self.time_us, 2 * columns[self.key] + self.is_angle, self.value)


def _channel(key: tuple[str, ...], origin: tuple[str, int]) -> Channel:
    kind, bus, to_bus, circuit, phase, breaker = key
    site = Site(bus, to_bus, circuit, int(phase), breaker, origin=origin)
    return sited_channel(_QUANTITIES[int(kind)], site)


def sited_channel(quantity: Quantity, site: Site) -> Channel:
    """A channel named after its site, such as station `4`, name `Ia to 5`."""
    phase = "abcn1"[site.phase]
    name = {Quantity.VOLTAGE: f"V{phase}", Quantity.CURRENT: f"I{phase}"}.get(quantity, "status")
    name += f" to {site.to_bus}" if site.to_bus else ""
    name += f" #{site.circuit}" if site.circuit else ""
    return Channel(site.bus, site.breaker or name, quantity, site)
