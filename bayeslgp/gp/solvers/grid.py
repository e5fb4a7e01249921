"""The exact likelihood of a grid of segments by times, in O(segments³ + times³ + gaps³)."""

import warnings
from collections.abc import Sequence
from copy import copy

import numpy as np
from scipy.linalg import eigh, lapack

from bayeslgp.errors import FitWarning, InputError
from bayeslgp.gp.solvers.dense import LOG_TWO_PI, cholesky
from bayeslgp.gp.solvers.factors import JITTER, Factors

MAX_ITERATIONS = 2000

type Pieces = Sequence[tuple[np.ndarray, np.ndarray]]


class GridConditional:
    """A process given a grid of values, through K⁻¹ for K = A⊗B + I⊗D + C⊗11ᵀ + E. D includes the noise.

    With UᵀAU = diag(a), UᵀU = I, VᵀBV = diag(b) and VᵀDV = I, the first two parts invert to W = 1/(1 + abᵀ).
    C and E are low-rank corrections to that. E is the noise that some values have beyond their column's `weight`
    (times,): its multiples are `excess` (segments, times), which is infinite at a gap.
    """

    def __init__(self, factors: Factors, weight: np.ndarray, excess: np.ndarray | None = None) -> None:
        if len(factors.shared) != 1:
            raise InputError(
                "A grid needs exactly one product of a segment kernel and a time kernel, beside own and constant "
                "terms. Let the other terms reuse its `space` or its `time` object."
            )
        [(A, B)] = factors.shared
        D = np.diag(factors.noise * weight + JITTER) + (0.0 if factors.own is None else factors.own)
        self.a, self.U = eigh(A, driver="evd", check_finite=False)
        self.b, self.V = eigh(B, D, driver="gvd", check_finite=False)
        self.W = 1 / (1 + np.outer(self.a, self.b))
        log_det_D = 2 * np.log(np.linalg.cholesky(D).diagonal()).sum()
        self.log_determinant = len(A) * log_det_D - np.log(self.W).sum()

        # The constant part: K⁻¹[ij, kl] = δ W[i,j] − Z[i,j] S[i,k] Z[k,l] in the rotated basis.
        self.S: np.ndarray | None = None
        if factors.static is not None:
            self.v = self.V.sum(axis=0)
            self.Z = self.W * self.v
            self.g = self.Z @ self.v
            root = np.sqrt(np.outer(self.g, self.g))
            M = np.eye(len(A)) + root * (self.U.T @ factors.static @ self.U)
            self.S = (np.eye(len(A)) - np.linalg.inv(M)) / root
            self.log_determinant += 2 * np.log(np.linalg.cholesky(M).diagonal()).sum()

        # By Woodbury's identity, the values m with an excess subtract P[:, m] (E⁻¹ + P[m, m])⁻¹ P[m, :] = Σ q qᵀ from
        # the inverse P of the rest.
        self.Q = np.zeros((0, *self.W.shape))
        # The diagonal of K⁻¹ at those values.
        self.precision_with_excess = np.zeros(0)
        if excess is not None and excess.any():
            row, column = np.nonzero(excess)
            E = factors.noise * excess[row, column]
            units = self.U[row][:, :, None] * self.V[column][:, None, :]
            solved = self.apply(units).reshape(len(row), -1)
            L = cholesky(units.reshape(len(row), -1) @ solved.T + np.diag(1 / E))
            whitening = lapack.dtrtri(L, lower=True)[0]
            self.Q = (whitening @ solved).reshape(units.shape)
            self.precision_with_excess = 1 / E - (whitening**2).sum(axis=0) / E**2
            self.log_determinant += 2 * np.log(L.diagonal()).sum() + np.log(E[np.isfinite(E)]).sum()

    def apply(self, rotated: np.ndarray) -> np.ndarray:
        """Multiply (..., segments, times) by K⁻¹ in the rotated basis."""
        result = self.W * rotated
        if self.S is not None:
            result -= ((result @ self.v) @ self.S)[..., None] * self.Z
        if len(self.Q):
            result -= np.tensordot(np.tensordot(rotated, self.Q, ((-2, -1), (1, 2))), self.Q, 1)
        return result

    def solve(self, values: np.ndarray) -> np.ndarray:
        """Multiply (..., segments, times) by K⁻¹."""
        return self.U @ self.apply(self.U.T @ values @ self.V) @ self.V.T

    def explained_variance(self, cross: Pieces) -> np.ndarray:
        """kᵀK⁻¹k at (new segments, new times), for k = Σ a⊗b given as (new, old) matrices a and b."""
        rotated = [(a @ self.U, b @ self.V) for a, b in cross]
        total = np.sum([(a * c) @ self.W @ (b * d).T for a, b in rotated for c, d in rotated], axis=0)
        if self.S is not None:
            # With a row for each new point, this is one product of matrices and not a stack of thin ones.
            in_time = np.stack([b @ self.Z.T for _, b in rotated])
            overlap = np.einsum("kni,kti->nti", np.stack([a for a, _ in rotated]), in_time).reshape(total.size, -1)
            total -= np.einsum("pi,pi->p", overlap @ self.S, overlap).reshape(total.shape)
        in_time = np.hstack([b for _, b in rotated]).T
        for q in self.Q:
            total -= (np.hstack([a @ q for a, _ in rotated]) @ in_time) ** 2
        return total

    def precision_by_segment(self) -> np.ndarray:
        """(segments, times, times): the blocks of K⁻¹ within each segment. They are zero at the gaps."""
        rotated = (self.U**2 @ self.W)[:, :, None] * np.eye(len(self.V))
        if self.S is not None:
            of_constant = self.U[:, :, None] * self.Z
            rotated -= of_constant.mT @ self.S @ of_constant
        of_excess = (self.U @ self.Q).swapaxes(0, 1)
        return self.V @ (rotated - of_excess.mT @ of_excess) @ self.V.T


class Grid:
    """Values `y` of shape (segments, times), NaN for gaps, with noise variance scaled by `weight` of that shape.

    Each gap, and each weight that is not the least of its column, adds about as much work as a further segment.
    """

    def __init__(self, y: np.ndarray, weight: np.ndarray) -> None:
        self.is_seen = ~np.isnan(y)
        self.y = np.nan_to_num(y)
        weight = np.where(self.is_seen, weight, np.inf)
        self.weight = np.nan_to_num(weight.min(axis=0), posinf=1.0)
        self.excess = weight - self.weight

    def centred(self, factors: Factors) -> np.ndarray:
        """`y` less any declared mean, and zero at the gaps."""
        return self.is_seen * (self.y - factors.mean_at())

    def logp(self, factors: Factors) -> tuple[float, Factors]:
        value, inverse, alpha = self._factorise(factors)
        U = inverse.U
        V = inverse.V
        W = inverse.W
        a = inverse.a
        b = inverse.b

        # Partial traces of ααᵀ − K⁻¹ in the rotated basis. Each gap adds an outer product just as α does.
        outer = np.concatenate([alpha[None], inverse.Q])
        by_segment = outer.transpose(1, 0, 2).reshape(len(a), -1)
        by_time = outer.reshape(-1, len(b))
        dA = (by_segment * np.tile(b, len(outer))) @ by_segment.T - np.diag(W @ b)
        dB = (by_time.T * np.tile(a, len(outer))) @ by_time - np.diag(a @ W)
        dD = by_time.T @ by_time - np.diag(W.sum(axis=0))
        static = None
        if inverse.S is not None:
            S = inverse.S
            Z = inverse.Z
            g = inverse.g
            dA += S * ((Z * b) @ Z.T)
            dB += (Z.T * (a * S.diagonal())) @ Z
            dD += (Z.T * S.diagonal()) @ Z
            sums = outer @ inverse.v
            static = 0.5 * U @ (sums.T @ sums - np.diag(g) + S * np.outer(g, g)) @ U.T
        dD = 0.5 * V @ dD @ V.T
        shared = [(0.5 * U @ dA @ U.T, 0.5 * V @ dB @ V.T)]
        own = None if factors.own is None else dD
        unrotated = self.is_seen * (U @ alpha @ V.T)
        has_excess = self.excess > 0
        by_excess = 0.5 * (unrotated[has_excess] ** 2 - inverse.precision_with_excess)
        noise = dD.diagonal() @ self.weight + by_excess @ np.where(self.is_seen, self.excess, 0)[has_excess]
        mean = None if factors.mean is None else unrotated
        return value, Factors(shared=shared, own=own, static=static, noise=noise, mean=mean)

    def value(self, factors: Factors) -> float:
        return self._factorise(factors)[0]

    def _factorise(self, factors: Factors) -> tuple[float, GridConditional, np.ndarray]:
        inverse = GridConditional(factors, self.weight, self.excess)
        rotated = inverse.U.T @ self.centred(factors) @ inverse.V
        alpha = inverse.apply(rotated)
        value = -0.5 * (np.vdot(rotated, alpha) + inverse.log_determinant + self.is_seen.sum() * LOG_TWO_PI)
        return value, inverse, alpha


def solve_iteratively(
    factors: Factors, y: np.ndarray, weight: np.ndarray, near: GridConditional, tolerance: float
) -> np.ndarray:
    """K⁻¹y for any number of gaps and a noise weight per value, all (segments, times); zero at the gaps.

    Conjugate gradients, preconditioned by `near`: the full grid's inverse at typical weights. A loose
    `tolerance` on the relative residual allows single precision, which halves the time.
    """
    dtype: type[np.floating] = np.float32 if tolerance >= 1e-3 else np.float64
    seen = (~np.isnan(y)).astype(dtype)
    residual, noise = (np.where(seen, x, 0.0).astype(dtype) for x in (y, factors.noise * weight + JITTER))
    factors = factors.refill([_flushed(x, dtype) for x in factors.flatten()])
    near = copy(near)
    vars(near).update({name: _flushed(x, dtype) for name, x in vars(near).items() if isinstance(x, np.ndarray)})

    alpha = np.zeros_like(residual)
    direction = np.zeros_like(residual)
    previous = 1.0
    goal = tolerance**2 * np.vdot(residual, residual)
    for _ in range(MAX_ITERATIONS):
        if np.vdot(residual, residual) <= goal:
            break
        preconditioned = seen * near.solve(residual)
        current = np.vdot(residual, preconditioned)
        direction = preconditioned + current / previous * direction
        image = seen * factors.times(direction) + noise * direction
        step = current / np.vdot(direction, image)
        alpha += step * direction
        residual -= step * image
        previous = current
    else:
        warnings.warn("A grid's solver did not converge. Give its noise a prior further from zero.", FitWarning, 2)
    return alpha.astype(float)


def _flushed(values: np.ndarray, dtype: type) -> np.ndarray:
    """Convert, setting to zero what would be subnormal, since arithmetic on those is a hundred times slower."""
    return np.where(np.abs(values) < 1e-15, 0.0, values).astype(dtype)
