"""The road field as a latent process, for any PyMC model."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayeslgp.arguments import require_count
from bayeslgp.data.network import NetworkLike
from bayeslgp.errors import InputError
from bayeslgp.gp.declaring.inputs import Symbol
from bayeslgp.gp.declaring.kernels import OnModes, on_road_modes, shortest_range
from bayeslgp.gp.roads.field import RoadGraph
from bayeslgp.readers.network import as_network

MOST_VALUES = 100_000_000


class RoadGP:
    """A Matérn 3/2 process along the roads, from the smoothest modes of their graph's Laplacian.

    It is to a network what `pm.gp.HSGP` is to a plane (Solin and Särkkä, 2020), and with every mode its covariance is
    `sd`² times that of `Inputs.road_field`. Pieces of the network that do not meet are independent. A warning says when
    the modes are too few for the range, or for its prior's median.

    Args:
        network: What `read_network` returns, or anything that it accepts.
        sd: The field's standard deviation on every segment: a number or a prior.
        metres: Its range, in metres of driving: a number or a prior.
        modes: How many eigenvectors of the Laplacian are used, beside a constant one for each piece of the network.
        parametrization: `noncentered`, or `centered`, which suits data that settle most of the modes.

    Examples:
        >>> with pm.Model():
        ...     field = lgp.RoadGP(network, modes=20, sd=pm.HalfNormal("sd", 20), metres=pm.LogNormal("metres", 8, 1))
        ...     f = field.prior("f")
    """

    def __init__(
        self,
        network: NetworkLike,
        *,
        sd: Symbol,
        metres: Symbol,
        modes: int = 100,
        parametrization: str = "noncentered",
    ) -> None:
        network = as_network(network)
        require_count("modes", modes, 1, MOST_VALUES // len(network))
        if parametrization not in ("centered", "noncentered"):
            raise InputError(f"Unknown parametrization {parametrization!r}. Choose centered or noncentered.")
        self._segments = list(network.segments)
        self._sd = sd
        self._is_centred = parametrization == "centered"
        self._kernel: OnModes = on_road_modes(1, [0], RoadGraph(network), metres, modes)

    @property
    def shortest_metres(self) -> float:
        """The shortest range whose variance the modes hold nine tenths of. Set it beside the range's posterior."""
        return shortest_range(self._kernel.modes)

    def prior(
        self, name: str, *, time_basis: np.ndarray | None = None, dims: str | Sequence[str] = "segment"
    ) -> TensorVariable:
        """The field on every segment in the network's order, (segments,). Its coefficients are `NAME_coeffs`.

        Args:
            name: The name of the `pm.Deterministic` that holds the field.
            time_basis: (times, functions). Each function is multiplied by a field of its own, and their sum is
                (segments, times).
            dims: The names of its dimensions. The first is given the segments' ids, unless the model has it already.

        Examples:
            >>> with pm.Model():
            ...     rush = lgp.RoadGP(network, sd=5, metres=2000).prior("rush", time_basis=[[1, 0], [1, 1], [0, 1]])
        """
        modes = self._kernel.modes
        if time_basis is not None and np.ndim(time_basis := np.asarray(time_basis, dtype=float)) != 2:
            raise InputError(
                "The time_basis must be a matrix, with a row for each time and a column for each function."
            )
        shape = (len(modes.values) + modes.pieces, *(() if time_basis is None else time_basis.shape[1:]))
        sigma = self._sqrt_psd if time_basis is None else self._sqrt_psd[:, None]
        if self._is_centred:
            coefficients = pm.Normal(f"{name}_coeffs", 0, sigma, shape=shape)
        else:
            coefficients = sigma * pm.Normal(f"{name}_coeffs", shape=shape)
        smooth, constant = coefficients[: len(modes.values)], coefficients[len(modes.values) :]
        field = ((modes.vectors @ smooth).T + modes.constant * constant[modes.piece].T) / self._kernel.sd()
        model = pm.modelcontext(None)
        dims = [*([dims] if isinstance(dims, str) else dims), f"{name}_time"][: len(shape)]
        for dim, labels in zip(dims, (self._segments, range(0 if time_basis is None else len(time_basis)))):
            if dim not in model.coords:
                model.add_coord(dim, labels)
        return pm.Deterministic(name, field if time_basis is None else (time_basis @ field).T, dims=dims)

    def prior_linearized(self) -> tuple[TensorVariable, TensorVariable]:
        """`phi` (segments, columns) and `sqrt_psd` (columns,): the field is `phi @ (sqrt_psd * beta)`, as in HSGP.

        There is a column for each mode, and then for each piece. `beta` is standard normal.

        Examples:
            >>> phi, sqrt_psd = lgp.RoadGP(network, sd=5, metres=2000).prior_linearized()
        """
        modes = self._kernel.modes
        constants = (modes.piece[:, None] == np.arange(modes.pieces)) * modes.constant[:, None]
        phi = np.hstack([modes.vectors, constants]) / self._kernel.sd()[:, None]
        return phi, pt.specify_shape(self._sqrt_psd, len(modes.values) + modes.pieces)

    @property
    def _sqrt_psd(self) -> TensorVariable:
        return self._sd * pt.concatenate([self._kernel.sqrt_psd, np.ones(self._kernel.modes.pieces)])
