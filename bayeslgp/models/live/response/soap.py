"""Stochastic gradient ascent on one array, in place."""

import numpy as np

from bayeslgp.models.live import tuning


class Adam:
    """Kingma and Ba (2015), with the decay of Loshchilov and Hutter (2019)."""

    def __init__(self, array: np.ndarray, relative_rate: float | np.ndarray, decay: float = 0.0) -> None:
        self._array = array
        self._relative_rate = relative_rate
        self._decay = decay
        self._mean = np.zeros_like(array)
        self._square = np.zeros_like(array)
        self._steps = 0

    def step(self, gradient: np.ndarray, rate: float) -> None:
        self._steps += 1
        self._mean += 0.1 * (gradient - self._mean)
        unbiasing = (1 - 0.99**self._steps) ** 0.5 / (1 - 0.9**self._steps)
        self._array += self._scaled(self._mean, gradient, rate * unbiasing * self._relative_rate)
        self._array *= 1 - self._decay * rate

    def _scaled(self, mean: np.ndarray, gradient: np.ndarray, size: float | np.ndarray) -> np.ndarray:
        """The `mean` gradient in units of its running root mean square, times `size`."""
        self._square += 0.01 * (gradient * gradient - self._square)
        return size * mean / np.sqrt(self._square + tuning.DAMPING * self._square.mean() + 1e-12)


class Soap(Adam):
    """Adam along the principal axes of a matrix's gradients, which are found again every so many steps.

    Adam scales each element alone, and so crawls where features or kernels are nearly collinear, as ours are.
    Vyas and others (2025), "SOAP: Improving and Stabilizing Shampoo using Adam", ICLR.
    """

    def __init__(self, array: np.ndarray, relative_rate: float | np.ndarray, decay: float = 0.0) -> None:
        super().__init__(array, relative_rate, decay)
        self._scatters = [np.zeros((size, size), array.dtype) for size in array.shape]
        self._axes = [np.eye(size, dtype=array.dtype) for size in array.shape]

    def _scaled(self, mean: np.ndarray, gradient: np.ndarray, size: float | np.ndarray) -> np.ndarray:
        # Rows that are held fixed must not steer the others.
        is_free = np.asarray(size) != 0
        gradient = is_free * gradient
        for scatter, each in zip(self._scatters, (gradient, gradient.T)):
            scatter += 0.02 * (each @ each.T - scatter)
        # The axes turn fastest at the start.
        if self._steps < tuning.AXES_EVERY or self._steps % tuning.AXES_EVERY == 0:
            self._axes = [np.linalg.eigh(scatter).eigenvectors for scatter in self._scatters]
        rows, columns = self._axes
        along_axes = super()._scaled(rows.T @ (is_free * mean) @ columns, rows.T @ gradient @ columns, 1.0)
        return size * (rows @ along_axes @ columns.T)
