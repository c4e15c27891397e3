"""The progress of a solve as a picture."""

from typing import TYPE_CHECKING

import numpy as np

from .data import ResultData

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(result: ResultData) -> "Figure":
    if result.history is None:
        raise ValueError('there is no history to plot: solve with options={"history": True}')
    try:
        from matplotlib import pyplot, ticker
    except ImportError as error:
        raise ImportError("plotting needs matplotlib, which the `plot` extra installs") from error

    figure, axes = pyplot.subplots(3, sharex=True, figsize=(6.4, 6), layout="constrained")
    iterations = [each.nit for each in result.history]
    panels = {"fun": "Objective", "violation": "Violation", "norm_gz": "Projected gradient"}
    for panel, (field, label) in zip(axes, panels.items(), strict=True):
        values = np.array([each[field] for each in result.history], float)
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
        panel.grid(alpha=0.3)
    axes[0].set_title(f"{result.status.name.replace('_', ' ').capitalize()}: {result.fun:.8g}")
    axes[-1].set_xlabel("Major iteration")
    axes[-1].xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    return figure
