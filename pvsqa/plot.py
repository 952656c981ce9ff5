"""Plots of a `pvsqa.Result`. They need the ``plot`` extra.

Each draws on ``ax``, or on a new figure, and returns the axis. Costs are minimised, as in the
result, so a maximisation shows minus its objective.
"""

import numpy as np

from pvsqa._errors import ModelError
from pvsqa._result import Result

try:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise ImportError(
        "plots need Matplotlib: pip install matplotlib, or install pvsqa with its 'plot' extra"
    ) from error

__all__ = ["attribution", "distribution", "history", "landscape", "overview", "schedule"]

_STAGES = {
    "penalty": ("penalty search", "x", "tab:orange"),
    "settings": ("device settings", "+", "tab:purple"),
    "tuning": ("tuning", ".", "tab:blue"),
    "window": ("windows", ".", "tab:cyan"),
    "final": ("final draw", "*", "tab:red"),
}


def schedule(result: Result, ax: Axes | None = None) -> Axes:
    """The tuned s(t)."""
    if len(result.curve) == 0:
        raise ModelError("this result has no schedule to plot: its circuit was an ansatz")
    ax = _axis(ax)
    pieces = result.curve[result.curve[:, 0] > 0]
    ends = np.cumsum(pieces[:, 0])
    ax.plot(np.column_stack([ends - pieces[:, 0], ends]).ravel(), pieces[:, 1:].ravel())
    ax.set(title="Tuned schedule", xlabel="time", ylabel="s", ylim=(-0.05, 1.05))
    return ax


def history(result: Result, ax: Axes | None = None) -> Axes:
    """E at each point sent to the device, beside the best cost so far and the random baseline."""
    ax = _axis(ax)
    for stage, (label, marker, color) in _STAGES.items():
        points = [(k, e.energy) for k, e in enumerate(result.history, 1) if e.stage == stage]
        if points:
            ax.plot(*zip(*points, strict=True), marker, color=color, label=label)
    bests = [(k, e.best) for k, e in enumerate(result.history, 1) if e.best is not None]
    if bests:
        edges = [*(k - 0.5 for k, _ in bests), bests[-1][0] + 0.5]
        costs = [cost for _, cost in bests]
        ax.stairs(costs, edges, baseline=None, color="tab:green", label="best so far")
    baseline = "random baseline" + ", last window" * bool(result.windows)
    ax.axhline(result.baseline, color="black", linestyle="--", label=baseline)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(title="Tuning history", xlabel="point", ylabel="E")
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.legend(fontsize="small")
    return ax


def landscape(result: Result, ax: Axes | None = None) -> Axes:
    """E over (s1, s2), from the points that were tried. ``tuner="grid"`` covers all of it."""
    if len(result.parameters) != 2:
        raise ModelError(f"a landscape needs two parameters, not {len(result.parameters)}")
    tried = _comparable_points(result)
    if not tried:
        raise ModelError("this result has no landscape to plot: the device never answered")
    ax = _axis(ax)
    points, energies = np.array(list(tried)), np.array(list(tried.values()))
    s1, s2 = points.T
    dots = ax.scatter(s1, s2, c=energies, s=18, edgecolors="white", linewidths=0.4, zorder=2)
    spans_an_area = np.linalg.matrix_rank(points - points[0], tol=1e-3) == 2
    if spans_an_area and np.ptp(energies) > 1e-9 * np.abs(energies).max():
        ax.tricontourf(s1, s2, energies, levels=14, vmin=energies.min(), vmax=energies.max())
    ax.plot(*result.parameters, "*", color="tab:red", markersize=14, label="tuned", zorder=3)
    ax.figure.colorbar(dots, ax=ax, label="E").formatter.set_useOffset(False)  # type: ignore[attr-defined]
    ax.set(title="Landscape", xlabel="$s_1$", ylabel="$s_2$")
    ax.legend(fontsize="small")
    return ax


def distribution(result: Result, ax: Axes | None = None) -> Axes:
    """The costs of the final draw before and after repair, beside the random baseline."""
    if len(result.distribution.costs) == 0:
        raise ModelError("this result has no final draw to plot: the device never answered")
    ax = _axis(ax)
    raw, repaired = result.raw_distribution, result.distribution
    edges = np.histogram_bin_edges(np.concatenate([raw.costs, repaired.costs]), 30).tolist()
    for drawn, feasible, label, color in (
        (raw, False, "before repair, infeasible", "tab:gray"),
        (raw, True, "before repair, feasible", "tab:orange"),
        (repaired, False, "after repair, infeasible", "tab:red"),
        (repaired, True, "after repair, feasible", "tab:blue"),
    ):
        chosen = drawn.feasible == feasible
        if chosen.any():
            weights = drawn.probabilities[chosen]
            ax.hist(
                drawn.costs[chosen], edges, weights=weights, color=color, alpha=0.6, label=label
            )
    ax.axvline(result.baseline, color="black", linestyle="--", label="random baseline")
    cost = "cost (minus the objective)" if result.maximize else "cost"
    ax.set(title="Final draw", xlabel=cost, ylabel="probability")
    ax.xaxis.set_major_locator(MaxNLocator(6))
    ax.margins(y=0.35)  # room for the legend
    ax.legend(fontsize="small")
    return ax


def attribution(result: Result, ax: Axes | None = None) -> Axes:
    """The costs of the device's reads over the control's, under the repair that tuning saw.

    Reads that stay infeasible are left out, so a side's bars may add up to less than 1.
    """
    verdict = result.attribution
    if verdict is None:
        raise ModelError("this result has no attribution to plot: it has no fresh draw")
    ax = _axis(ax)
    edges, device, random = verdict._histogram
    ax.stairs(random, edges, fill=True, color="tab:gray", alpha=0.5, label="random control")
    ax.stairs(device, edges, fill=True, color="tab:blue", alpha=0.6, label="device")
    helped = f"one read is worth {verdict.worth:,.1f}" if verdict.helped else "no measurable help"
    cost = "cost, less that of the window's held solution" if result.windows else "cost"
    ax.set(title=f"Device against control: {helped}", xlabel=cost, ylabel="share of reads")
    ax.xaxis.set_major_locator(MaxNLocator(6))
    ax.legend(fontsize="small")
    return ax


def overview(result: Result) -> Figure:
    """One figure with every plot that applies to ``result``. It needs no display."""
    plots = [schedule] * bool(len(result.curve)) + [history]
    plots += [distribution] * bool(len(result.distribution.costs))
    plots += [landscape] * (len(result.parameters) == 2 and bool(_comparable_points(result)))
    plots += [attribution] * (result.attribution is not None)
    rows, columns = (2, (len(plots) + 1) // 2) if len(plots) > 3 else (1, len(plots))
    figure = Figure(figsize=(5 * columns, 4 * rows), layout="constrained")
    for position, plot in enumerate(plots, 1):
        plot(result, figure.add_subplot(rows, columns, position))
    found = result.status if result.objective is None else f"objective {result.objective:.10g}"
    figure.suptitle(f"{found}, on {result.device}", parse_math=False)
    return figure


def _comparable_points(result: Result) -> dict[tuple[float, ...], float]:
    """E at the points that share the chosen penalty and, in windows, the first tuned window."""
    accepted = [entry for entry in result.history if entry.rejection is None]
    like: tuple[object, ...] = (result.penalty, result.settings, None)
    if result.windows and accepted:
        first = next((entry for entry in accepted if entry.stage == "tuning"), accepted[-1])
        like = (first.penalty, first.settings, first.window)
    return {e.parameters: e.energy for e in accepted if (e.penalty, e.settings, e.window) == like}


def _axis(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]
