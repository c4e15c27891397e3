"""The progress of a solve as a picture."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .data import ResultData
from .iteration import Iteration

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANELS = {"fun": "Objective", "violation": "Violation", "norm_gz": "Projected gradient"}


def new_figure(height: float) -> "Figure":
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("plotting needs matplotlib, which the `plot` extra installs") from error
    return pyplot.figure(figsize=(6.4, height), layout="constrained")


def plot(result: ResultData) -> "Figure":
    history, residuals = result.history, result.residuals
    if history is None and residuals is None:
        raise ValueError('there is no history to plot: solve with options={"history": True}')
    count = len(_PANELS) * (history is not None) + (residuals is not None)
    figure = new_figure(height=max(2 * count, 3))
    axes = [figure.add_subplot(count, 1, k + 1) for k in range(count)]
    if history is not None:
        _draw_history(history, axes[: len(_PANELS)])
    if residuals is not None:
        axes[-1].axhline(0, color="gray", linewidth=0.8)
        axes[-1].plot(residuals, ".", markersize=4)
        axes[-1].set(xlabel="Observation", ylabel="Residual")
    for panel in axes:
        panel.grid(alpha=0.3)
    axes[0].set_title(f"{result.status.name.replace('_', ' ').capitalize()}: {result.fun:.8g}")
    return figure


def _draw_history(history: list[Iteration], axes: list[Any]) -> None:
    iterations = [each.nit for each in history]
    for panel, (field, label) in zip(axes, _PANELS.items(), strict=True):
        values = np.array([each[field] for each in history], float)
        positive = values[values > 0]
        panel.plot(iterations, values, marker="o", markersize=3, clip_on=False)
        if field != "fun" and len(positive) == len(values) > 0:
            panel.set_yscale("log")
        elif field != "fun" and len(positive):
            # A logarithmic scale has no place for an exact zero.
            panel.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(positive.min())))
            panel.set_ylim(bottom=0)
            panel.yaxis.get_major_locator().set_params(numticks=6)
        panel.set_ylabel(label)
    for panel in axes[:-1]:
        panel.sharex(axes[-1])
        panel.tick_params(labelbottom=False)
    axes[-1].set_xlabel("Major iteration")
    axes[-1].xaxis.get_major_locator().set_params(integer=True)
