"""A curve fit as a picture."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._output.plot import new_figure
from .data import Data, numbers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS = 400


def draw(
    data: Data, model: Callable[[Any], Any], band: Callable[[Any], Any], level: float
) -> "Figure":
    """With more than one coordinate, the values go by their number."""
    figure = new_figure(height=4.8)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    fitted, y = (each.ravel() for each in np.broadcast_arrays(data.fitted(model(data.x)), data.y))
    x = np.asarray(data.x) if hasattr(data.x, "to_numpy") else data.x
    has_axis = isinstance(x, np.ndarray) and x.shape == y.shape and x.dtype.kind in "fiuM"
    places = x if has_axis else np.arange(len(y))
    smooth = _on_a_grid(places, model, band) if has_axis and places.dtype.kind != "M" else None
    if smooth is None:
        order = np.argsort(places)
        limits = (np.broadcast_to(data.fitted(each).ravel(), y.shape) for each in band(data.x))
        smooth = [each[order] for each in (places, fitted, *limits)]
    grid, curve, lower, upper = smooth
    sigma = None if data.sigma is None else np.broadcast_to(abs(data.sigma), y.shape)
    parts = (
        {"real ": np.real, "imaginary ": np.imag} if np.iscomplexobj(y - fitted) else {"": np.real}
    )
    for k, (name, part) in enumerate(parts.items()):
        dots, line = (f"C{k}", f"C{k}") if name else ("C0", "C3")
        style: dict[str, Any] = {"color": dots, "markersize": 3.5 if len(y) < 500 else 1.5}
        top.errorbar(places, part(y), sigma, fmt="o", elinewidth=0.7, label=f"{name}data", **style)
        top.plot(grid, part(curve), color=line, linewidth=1.2, zorder=3, label=f"{name}fit")
        label = f"{100 * level:g}% band" if k == 0 else None
        top.fill_between(
            grid, part(lower), part(upper), color=line, alpha=0.25, linewidth=0, label=label
        )
        bottom.plot(places, part(y - fitted) / (1 if sigma is None else sigma), "o", **style)
    bottom.axhline(0, color="gray", linewidth=0.8)
    bottom.set(
        xlabel="x" if has_axis else "Observation",
        ylabel="y - fit" if sigma is None else "(y - fit) / sigma",
    )
    top.set_ylabel("y")
    top.legend()
    for panel in (top, bottom):
        panel.grid(alpha=0.3)
    return figure


def _on_a_grid(x: Any, model: Callable[[Any], Any], band: Callable[[Any], Any]) -> list[Any] | None:
    """None if the model works only at the points of the data."""
    grid = np.union1d(np.linspace(x.min(), x.max(), _POINTS), x if len(x) < _POINTS else [])
    try:
        return [
            grid,
            *(np.broadcast_to(numbers(each), grid.shape) for each in (model(grid), *band(grid))),
        ]
    except Exception:
        return None
