"""Three-phase tracking: estimates beside the readings, as in Figures 3 to 6 of Kumar et al."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pmulab.arrays import Complexes
from pmulab.reports.database import Database, Row
from pmulab.reports.figures import style
from pmulab.reports.figures.style import Drawing, shortened

_SERIES: dict[str, dict[str, Any]] = {
    "measured": {"color": style.VERMILION, "marker": "x", "linestyle": ""},
    "estimated": {"color": style.BLUE, "marker": "o", "linestyle": ""},
}
_MOST_TICKS = 15
_MOST_VECTOR_POINTS = 1000


def tracking_errors(database: Database, network: str) -> Iterator[Drawing]:
    rows = database.look_up("tracking_errors", network=network)
    if followed := [row for row in rows if row["is_followed"]]:
        subject = f"{shortened(network)}, {shortened(rows[0]['placement'])}"
        yield _scatter(followed, subject)
        yield _one_frame([row for row in rows if row["frame"] == 0], subject)


def _scatter(rows: list[Row], subject: str) -> Drawing:
    title = f"Phase {rows[0]['phase']} of bus {rows[0]['bus']} over {len(rows)} frames: {subject}"
    figure, (plane, course) = style.canvas(title, (1, 2), 2.7, _legend())
    frames = [row["frame"] for row in rows]
    for name in _SERIES:
        error = _phasors(rows, name)
        _plot(plane, error.real, error.imag, name)
        _plot(course, frames, np.abs(error), name)
    reach = max(np.abs([*plane.get_xlim(), *plane.get_ylim()]))
    plane.set(xlim=(-reach, reach), ylim=(-reach, reach))
    plane.locator_params(nbins=5)
    plane.plot(0, 0, marker="+", markersize=12, color=style.INK)
    plane.grid()
    course.set_ylim(bottom=0)
    course.grid(axis="y")
    style.label_axes(plane, "Error of the real part (pu)", "Error of the imaginary part (pu)")
    style.label_axes(course, "Frame", "Distance from the truth (pu)")
    caption = "Each frame's reading and estimate of one voltage. The cross is the true value."
    return Drawing("tracking-scatter", title, caption, figure)


def _one_frame(rows: list[Row], subject: str) -> Drawing:
    title = f"Error of every phase voltage in the first frame: {subject}"
    figure, panels = style.canvas(title, (2, 2), 1.3, _legend())
    truth, places = _phasors(rows, "true"), np.arange(len(rows))
    for name in _SERIES:
        error = _phasors(rows, name)
        with np.errstate(invalid="ignore"):
            turn_deg = np.angle(1 + error / truth, deg=True)
        parts = error.real, error.imag, np.abs(truth + error) - np.abs(truth), turn_deg
        for axes, part in zip(panels, parts, strict=True):
            _plot(axes, places, np.abs(part), name)
    labels = "Real part (pu)", "Imaginary part (pu)", "Magnitude (pu)", "Angle (°)"
    ticks = places[:: 1 if len(rows) <= _MOST_TICKS else 3 * math.ceil(len(rows) / 24)]
    for axes, label in zip(panels, labels, strict=True):
        axes.set_xticks(ticks, [shortened(rows[k]["bus"], 8) + rows[k]["phase"] for k in ticks])
        axes.tick_params(axis="x", labelsize=7)
        axes.set_ylim(bottom=0)
        axes.grid(axis="y")
        style.label_axes(axes, "Bus and phase", label)
    caption = "Absolute errors of the readings and of the estimates."
    return Drawing("tracking-frame", title, caption, figure)


def _phasors(rows: list[Row], name: str) -> Complexes:
    parts = np.array([[row[f"{name}_real_pu"], row[f"{name}_imag_pu"]] for row in rows], float)
    return parts.view(np.complex128)[:, 0]


def _plot(axes: Axes, x: Any, y: Any, name: str) -> None:
    is_crowded = len(y) > _MOST_VECTOR_POINTS
    axes.plot(x, y, markersize=1.5 if is_crowded else 3, rasterized=is_crowded, **_SERIES[name])


def _legend() -> list[Line2D]:
    return [Line2D([], [], label=name, **look) for name, look in _SERIES.items()]
