"""The network, with its PMUs and what they observe."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from pmulab.arrays import Complexes, Ints
from pmulab.reports.database import Database, Row
from pmulab.reports.figures import style
from pmulab.reports.figures.layout import lay_out

_MOST_PANELS, _SIDE_BY_SIDE_UP_TO, _VECTOR_UP_TO = 4, 150, 1500
_NUMBERED_UP_TO = 40
"""Up to this many buses, or else PMUs, show their numbers."""

# Later ones are drawn on top.
SEEN, INFERRED, PMU, UNOBSERVED = range(4)
_MARKS: dict[int, dict[str, Any]] = {
    SEEN: {"label": "seen by a PMU", "marker": "o", "color": style.SKY},
    INFERRED: {"label": "inferred from other equations", "marker": "D", "color": style.ORANGE},
    PMU: {"label": "PMU", "marker": "s", "color": style.INK},
    UNOBSERVED: {"label": "not observed", "marker": "o", "color": style.VERMILION, "mfc": "w"},
}


@dataclass(frozen=True, eq=False)
class Graph:
    buses: Ints
    """Their numbers, in order."""
    ends: Ints
    """Two positions for each pair of joined buses."""

    def states(self, placement: Row) -> Ints:
        """What each bus is to the placement: PMU, SEEN, INFERRED or UNOBSERVED."""
        has_pmu = np.isin(self.buses, placement["buses"])
        states = np.full(len(self.buses), INFERRED)
        if placement["wired"] is None:
            states[self.ends[has_pmu[self.ends].any(axis=1)]] = SEEN
        else:
            states[np.isin(self.buses, [wire["to_bus"] for wire in placement["wired"]])] = SEEN
        states[np.isin(self.buses, placement["unobservable_buses"] or [])] = UNOBSERVED
        states[has_pmu] = PMU
        return states


def placement_map(database: Database, network: str) -> Iterator[style.Drawing]:
    (topology,) = database.look_up("topology", network=network)
    buses = np.array(topology["buses"] or [], dtype=np.int64)
    is_small = len(buses) <= _SIDE_BY_SIDE_UP_TO
    most = _MOST_PANELS if is_small else 2 if len(buses) <= _VECTOR_UP_TO else 1
    placements = database.look_up("mapped_placements", network=network, most=most)
    if not placements or not len(buses):
        return
    ends = np.searchsorted(buses, [topology["from_buses"], topology["to_buses"]]).T
    graph, points = Graph(buses, ends), lay_out(len(buses), ends)
    states = [graph.states(placement) for placement in placements]

    columns = 2 if is_small and len(placements) > 1 else 1
    slenderness = (np.ptp(points.imag) + 1) / (np.ptp(points.real) + 1)
    height = float(np.clip(slenderness * style.WIDTH / columns, 1.2, 3 if is_small else 5.6))
    present = [state for state in (PMU, SEEN, INFERRED, UNOBSERVED) if np.isin(state, states)]
    title = f"PMUs on {style.shortened(network)}"
    figure, panels = style.canvas(
        title,
        (math.ceil(len(placements) / columns), columns),
        height,
        [Line2D([], [], ls="", ms=5.5, **_MARKS[state]) for state in present],
        left=0.08,
        right=0.08,
        above=0.3,
        below=0.05,
    )
    for axes in panels:
        axes.set_axis_off()
    for axes, placement, state in zip(panels, placements, states, strict=False):
        _draw(axes, graph, points, state)
        axes.set_title(_panel_title(placement, state), loc="left")
    caption = "Distance follows the number of branches between buses, not geography."
    if (candidates := placements[0]["candidates"]) > len(placements):
        caption += f" Showing {len(placements)} of {candidates:,} placements."
    yield style.Drawing("network", title, caption, figure)


def _panel_title(placement: Row, states: Ints) -> str:
    pmus, unobserved = np.sum(states == PMU), np.sum(states == UNOBSERVED)
    title = f"{style.shortened(placement['placement'], 24)}: {pmus:,} PMU{'s' * int(pmus != 1)}"
    return f"{title}, {unobserved:,} not observed" if unobserved else title


def _draw(axes: Axes, graph: Graph, points: Complexes, states: Ints) -> None:
    count = len(points)
    spacing = 72 * math.sqrt(math.prod(style.inches(axes)) / count)
    size = float(np.clip(0.3 * spacing, 1.1, 11))
    numbers_fit = count <= _NUMBERED_UP_TO and graph.buses.max() < 100
    size = max(size, 9.5) if numbers_fit else size
    # Thousands of vector marks would make a file that viewers choke on.
    shared: dict[str, Any] = {"rasterized": count > _VECTOR_UP_TO, "clip_on": False}
    gap = np.full((len(graph.ends), 1), complex(np.nan, np.nan))
    path = np.hstack([points[graph.ends], gap]).ravel()
    axes.plot(path.real, path.imag, color="#aab2bc", lw=min(0.8, size / 6), **shared)
    for state, mark in _MARKS.items():
        chosen = points[states == state]
        # A few blind spots among thousands of buses must still catch the eye.
        is_rare = state == UNOBSERVED and len(chosen) < count / 20
        scale = max(1, 6 / size) if is_rare else 0.85 if state == INFERRED else 1
        rim = min(1.2, size * scale / 4) if state == UNOBSERVED else 0
        axes.plot(chosen.real, chosen.imag, ls="", ms=size * scale, mew=rim, **mark, **shared)
    if numbers_fit:
        for bus, point, state in zip(graph.buses, points, states, strict=True):
            colour = "white" if state == PMU else style.INK
            axes.text(
                *_xy(point), str(bus), size=6, color=colour, ha="center", va="center_baseline"
            )
    elif np.sum(states == PMU) <= _NUMBERED_UP_TO:
        beside = axes.transData + ScaledTranslation(
            size / 120, size / 120, axes.figure.dpi_scale_trans
        )
        for bus, point in zip(graph.buses[states == PMU], points[states == PMU], strict=True):
            axes.text(*_xy(point), str(bus), size=6, transform=beside)
    axes.set_aspect("equal", adjustable="datalim")


def _xy(point: complex) -> tuple[float, float]:
    return point.real, point.imag
