"""The paper's four figures."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from thermalblock._paper.results import METHODS, SETS, Panel

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_LINES: dict[str, dict[str, Any]] = {
    "perf": {"color": "#0072B2", "linewidth": 2.2},
    "point": {"color": "#E69F00", "linewidth": 1.1},
    "post single": {"color": "#CC79A7", "linewidth": 1.7},
    "post multi": {"color": "#009E73", "linewidth": 1.1},
    "minimax": {"color": "#000000", "linewidth": 0.8},
    "prior single": {"color": "#D55E00", "linestyle": (0, (5, 2)), "linewidth": 1.0},
    "prior multi": {"color": "#777777", "linestyle": (0, (4, 1.5, 1, 1.5)), "linewidth": 1.0},
}
_WORST: dict[str, dict[str, Any]] = {
    "post single": {"label": "post single, true worst case", "linestyle": (0, (1, 1)), "linewidth": 1.3},
    "post multi": {"label": "post multi, worst-case bound", "linestyle": "", "marker": "o", "markersize": 4},
    "minimax": {"label": "minimax, worst-case bound", "linestyle": "", "marker": "x", "markersize": 3},
}
_STYLE: Any = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.linewidth": 0.6,
    "legend.fontsize": 9,
    "lines.linewidth": 1.3,
    "lines.markeredgewidth": 0.7,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}


def write_figures(folder: Path, panels: Sequence[Panel]) -> None:
    """For each setup, the error over the manifold and over the posterior, as PNG and PDF."""
    with mpl.rc_context(_STYLE):
        for setup in sorted({panel.setup for panel in panels}):
            for over in SETS:
                figure = _figure([panel for panel in panels if panel.setup == setup], over)
                figure.savefig(folder / f"setup{setup}_{over}.png", dpi=160)
                figure.savefig(folder / f"setup{setup}_{over}.pdf", metadata={"CreationDate": None})


def _figure(panels: Sequence[Panel], over: str) -> Figure:
    figure = Figure(figsize=(7.0, 6.2), layout="constrained")
    grid = figure.subplots(2, 2, sharex=True, sharey="col")
    for axes, panel, letter in zip(grid.flat, panels, "abcd", strict=True):
        note = " (unbounded for $L = 1$)" if over == "posterior" and panel.theorem.q < panel.n else ""
        axes.set(title=f"({letter})  $m = {panel.m}$, $n = {panel.n}${note}", yscale="log")
        axes.grid(color="0.92", linewidth=0.5)
        axes.set_axisbelow(True)
        _draw_curves(axes, panel, over)
        if over == "posterior":
            _draw_guarantees(axes, panel)
    for side in range(2):
        _frame(grid[0, side], panels[side::2], over)
        grid[1, side].set_xlabel("dimension $i$")
        grid[side, 0].set_ylabel(f"largest $H^1$ error over the {over}")
    figure.suptitle(f"Setup {panels[0].setup}", fontsize=11)
    entries = grid[0, 0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=4, frameon=False, handlelength=2.6)
    return figure


def _frame(axes: Axes, panels: Sequence[Panel], over: str) -> None:
    # Over the manifold perf falls to round-off, which would squeeze the other curves.
    drawn = [panel.curve(over, method)[1:] for panel in panels for method in METHODS if method != "perf"]
    drawn += [panel.theorem.bounds[1:] for panel in panels if over == "posterior"]
    finite = np.array(drawn)[np.isfinite(drawn)]
    axes.set(xlim=(0, len(drawn[0]) + 1), ylim=(finite.min() / 4, finite.max() * 3))
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_locator(LogLocator(numticks=15))
    axes.yaxis.set_minor_locator(NullLocator())


def _draw_curves(axes: Axes, panel: Panel, over: str) -> None:
    for method in METHODS:
        errors, style = panel.errors[over, method][:, 1:], _LINES[method]
        dimensions, mean = np.arange(1, errors.shape[1] + 1), panel.curve(over, method)[1:]
        if method == "prior single":
            # Below n it is infinite, which shows as a drop from the top of the panel.
            dimensions, mean = np.maximum(dimensions, panel.n), np.minimum(mean, 1e9)
        elif np.ptp(errors, axis=0).any():
            low, high = errors.min(axis=0), errors.max(axis=0)
            axes.fill_between(dimensions, low, high, color=style["color"], alpha=0.22, linewidth=0)
        axes.plot(dimensions, mean, label=method, **style)


def _draw_guarantees(axes: Axes, panel: Panel) -> None:
    bounds = panel.theorem.bounds
    axes.plot(
        np.arange(1, len(bounds)), bounds[1:], color="#A5D5F2", label="Theorem 1", linewidth=3.5, zorder=1.5
    )
    for method, style in _WORST.items():
        cases = [case for case in panel.worst_cases if case.method == method]
        axes.plot(
            [case.dimension for case in cases],
            [case.bound for case in cases],
            color=_LINES[method]["color"],
            markerfacecolor="none",
            **style,
        )
