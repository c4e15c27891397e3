"""The data of a curve fit, and its residuals."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._input.arrays import convert
from .._types import Array


def numbers(given: Any) -> NDArray[Any]:
    """As floats or complex numbers, with NaN for whatever a mask hides."""
    kind = complex if np.iscomplexobj(given) else float
    if isinstance(given, np.ma.MaskedArray):
        return np.ma.filled(given.astype(kind), np.nan)
    return np.asarray(given, kind)


def as_points(xdata: Any) -> Any:
    """Numbers become floats. Anything else, such as a table, is the model's own business."""
    if not isinstance(xdata, list | tuple | np.ndarray):
        return xdata
    is_dates = isinstance(xdata, np.ndarray) and xdata.dtype.kind in "mM"
    return xdata if is_dates else numbers(xdata)


class Data:
    """`x` is what the model is given, and `is_kept` says which of its values are then fitted."""

    def __init__(
        self, xdata: Any, ydata: Any, sigma: Any, check_finite: bool | None, nan_policy: str | None
    ) -> None:
        if nan_policy == "propagate":
            raise ValueError("`nan_policy='propagate'` is not supported by this function.")
        if nan_policy not in (None, "raise", "omit"):
            raise ValueError("nan_policy must be one of {None, 'raise', 'omit'}")
        self.x, self.y = as_points(xdata), numbers(ydata)
        if not self.y.size:
            raise ValueError("`ydata` must not be empty!")
        sigma = (
            None
            if sigma is None
            else sigma
            if isinstance(sigma, np.ma.MaskedArray)
            else np.asarray(sigma, float)
        )
        is_hidden = np.ma.getmaskarray(np.ma.asarray(ydata)).copy()
        is_hidden |= self._by_value(np.ma.getmaskarray(xdata)) if np.ma.is_masked(xdata) else False
        if np.ma.is_masked(sigma) and np.shape(sigma) == self.y.shape:
            is_hidden |= np.ma.getmaskarray(sigma)
        if nan_policy == "omit":
            is_hidden |= self._where(np.isnan)
        if nan_policy == "raise" and (self._where(np.isnan) & ~is_hidden).any():
            raise ValueError("The input contains nan values")
        is_checked = nan_policy is None if check_finite is None else check_finite
        if is_checked and (self._where(lambda a: ~np.isfinite(a)) & ~is_hidden).any():
            raise ValueError(
                "xdata and ydata must not contain infs or NaNs. For NaN, "
                "nan_policy='omit' leaves those points out"
            )
        if is_hidden.all():
            raise ValueError("no data is left to fit")
        self.is_kept: NDArray[np.bool_] | None = ~is_hidden if is_hidden.any() else None
        self.sigma, self._whitening = self._read_sigma(sigma)
        if self.is_kept is not None:
            self.y = self.y[self.is_kept]
            # As in SciPy, the model is not given the points that are left out of a single axis.
            if (
                self.is_kept.ndim == 1
                and isinstance(self.x, np.ndarray)
                and self.x.shape[-1:] == self.is_kept.shape
            ):
                self.x, self.is_kept = self.x[..., self.is_kept], None

    def _by_value(self, flags: NDArray[np.bool_]) -> Any:
        """From flags on x to flags on the values of y that they affect."""
        shape = self.y.shape
        if flags.shape[flags.ndim - len(shape) :] == shape:
            return flags.reshape(-1, *shape).any(axis=0)
        if flags.shape[: len(shape)] == shape:
            return flags.reshape(*shape, -1).any(axis=-1)
        return np.broadcast_to(flags, shape) if flags.shape == shape[-flags.ndim :] else flags.any()

    def _where(self, test: Callable[[Any], Any]) -> Any:
        is_numeric = isinstance(self.x, np.ndarray) and self.x.dtype.kind in "fc"
        return test(self.y) | (self._by_value(test(self.x)) if is_numeric else False)

    def _read_sigma(self, sigma: Any) -> tuple[Array | None, Array | None]:
        """The deviation of each value that is kept, and the inverse root of any covariance."""
        if sigma is None:
            return None, None
        sigma, size = convert(sigma, "sigma")[0], self.y.size
        kept = slice(None) if self.is_kept is None else self.is_kept.ravel()
        if sigma.size == 1 or sigma.shape in (self.y.shape, (size,)):
            own = sigma.ravel() if sigma.size == 1 else sigma.ravel()[kept]
            if not (abs(own) > 0).all():
                raise ValueError("`sigma` must not be zero or NaN")
            return own, None
        if sigma.shape != (size, size):
            raise ValueError("`sigma` has incorrect shape.")
        covariance = sigma[kept][:, kept]
        try:
            root = np.linalg.cholesky(np.asarray_chkfinite(covariance))
        except np.linalg.LinAlgError as error:
            raise ValueError("`sigma` must be positive definite.") from error
        return np.sqrt(covariance.diagonal()), np.linalg.inv(root)

    def fitted(self, values: Any) -> NDArray[Any]:
        """The model's values at the points that are fitted, in the shape of `y`."""
        values = values if type(values) is np.ndarray else numbers(values)
        return (
            values
            if self.is_kept is None
            else np.broadcast_to(values, self.is_kept.shape)[self.is_kept]
        )

    def residuals(self, values: Any) -> Array:
        fitted = self.fitted(values)
        found = fitted - self.y
        if found.size > max(fitted.size, self.y.size):
            raise ValueError(f"f returned shape {fitted.shape}, but ydata has shape {self.y.shape}")
        weighted = self._weighted(found.ravel())
        return weighted.astype(np.float32) if fitted.dtype == np.float32 else weighted

    def jacobian(self, slopes: Any, n: int) -> Array:
        rows = slopes.toarray() if hasattr(slopes, "toarray") else numbers(slopes)
        if rows.shape[-1:] != (n,) and n > 1:
            raise ValueError(
                f"jac returned shape {rows.shape}, but needs a column for each of {n} parameters"
            )
        rows = rows.reshape(-1, n).astype(np.result_type(rows, self.y))
        return self._weighted(rows if self.is_kept is None else rows[self.is_kept.ravel()])

    def _weighted(self, rows: NDArray[Any]) -> Array:
        """Real and imaginary parts count as two values with the same sigma."""
        if self._whitening is not None:
            rows = self._whitening @ rows
        elif self.sigma is not None:
            rows = (rows.T / self.sigma).T
        return np.concatenate((rows.real, rows.imag)) if rows.dtype.kind == "c" else rows
