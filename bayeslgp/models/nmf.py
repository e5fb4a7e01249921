"""Sparse non-negative matrix factorisation by coordinate descent, on a matrix with gaps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeslgp.errors import InputError

# The penalty has a unit, so speeds are rescaled to this mean: km/h and mph then give the same clusters.
REFERENCE_MEAN = 30.0
# A matrix with more entries than this overflows the cache, so its products are twice as quick in single precision.
LARGE = 100_000
# Single precision is kept while a step gains this share of ½‖D‖², which is far above its rounding error.
SINGLE_PRECISION_GAIN = 4e-7


@dataclass(frozen=True)
class Factorization:
    """speeds ≈ W @ H.

    Attributes:
        W: (segments, K).
        H: (K, slots).
        loss: The penalised loss after each iteration, on the rescaled speeds.
    """

    W: np.ndarray
    H: np.ndarray
    loss: np.ndarray


def factorize(
    speeds: np.ndarray,
    clusters: int,
    *,
    penalty: float = 100.0,
    iterations: int = 200,
    tolerance: float = 1e-4,
    seed: int = 0,
) -> Factorization:
    """Minimise ½‖D − WH‖² + λ(ΣW + ΣH) over non-negative W and H, by coordinate descent.

    Args:
        speeds: The matrix D, (segments, slots). Entries that are NaN are left out.
        clusters: K. W is (segments, K), and H is (K, slots).
        penalty: λ, for speeds that are rescaled to a mean of 30.
        iterations: The most sweeps over the coordinates.
        tolerance: It stops once a sweep lowers the loss by less than this share.
        seed: The seed of the starting values.

    Examples:
        >>> speeds = lgp.window_profile(readings).to_numpy()
        >>> lgp.factorize(speeds, clusters=2).W.shape
        (48, 2)
    """
    speeds = np.asarray(speeds, dtype=float)
    seen = ~np.isnan(speeds)
    if speeds.ndim != 2 or not seen.any() or (speeds < 0).any() or clusters < 1:
        raise InputError("NMF needs a matrix with some speeds, none negative, and at least one cluster.")
    unit = max(speeds[seen].mean(), 1e-12) / REFERENCE_MEAN
    data = np.where(seen, speeds / unit, 0.0)
    Wt, H = random_start(data.shape, clusters, np.random.default_rng(seed))
    loss = descend(data, seen.astype(float), Wt, H, penalty, iterations, tolerance)
    return Factorization(Wt.T * np.sqrt(unit), H * np.sqrt(unit), loss)


def random_start(shape: tuple[int, ...], clusters: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Wᵀ and H whose product has about the reference mean."""
    size = 2 * np.sqrt(REFERENCE_MEAN / clusters)
    return size * rng.random((clusters, shape[0])), size * rng.random((clusters, shape[1]))


def descend(
    data: np.ndarray, mask: np.ndarray, Wt: np.ndarray, H: np.ndarray, penalty: float, iterations: int, tolerance: float
) -> np.ndarray:
    """Improve Wᵀ (K, rows) and H (K, columns) in place, and return the loss trace. `data` is 0 at gaps."""
    clusters = len(H)
    first, second = np.triu_indices(clusters)
    pair = np.zeros((clusters, clusters), dtype=int)
    pair[first, second] = pair[second, first] = np.arange(len(first))
    half_total = 0.5 * np.vdot(data, data)

    def sweep(factor: np.ndarray, other: np.ndarray, values: np.ndarray, seen: np.ndarray) -> tuple:
        # Gaps give each row its own Gram matrix; one product with the mask yields them all.
        gram = ((other[first] * other[second]).astype(seen.dtype) @ seen).astype(float)[pair]
        pull = (other.astype(seen.dtype) @ values).astype(float) - penalty
        curvature = np.maximum(np.einsum("kkn->kn", gram), 1e-300)
        for k in range(clusters):
            # The step is written without the old value, so a row with no readings goes to zero.
            factor[k] = 0.0
            np.maximum(pull[k] - np.einsum("kn,kn->n", gram[k], factor), 0.0, out=factor[k])
            factor[k] /= curvature[k]
        return gram, pull

    def in_precision(dtype: type) -> list[np.ndarray]:
        return [np.ascontiguousarray(matrix, dtype) for matrix in (data.T, mask.T, data, mask)]

    single = data.size > LARGE
    matrices = in_precision(np.float32 if single else np.float64)
    trace: list[float] = []
    for _ in range(iterations):
        sweep(Wt, H, *matrices[:2])
        gram, pull = sweep(H, Wt, *matrices[2:])
        quadratic = 0.5 * np.vdot(np.einsum("kln,ln->kn", gram, H), H)
        trace.append(half_total + quadratic - np.vdot(pull, H) + penalty * Wt.sum())
        gain = trace[-2] - trace[-1] if len(trace) > 1 else np.inf
        if single and gain < SINGLE_PRECISION_GAIN * half_total:
            # Rounding could now pass for a change in the loss, so this step's is computed again, exactly.
            single = False
            matrices = in_precision(np.float64)
            trace[-1] = 0.5 * ((data - mask * (Wt.T @ H)) ** 2).sum() + penalty * (Wt.sum() + H.sum())
        if tolerance > 0 and gain <= tolerance * trace[-1]:
            break
    return np.array(trace)


TOLERANCE = 0.01
MAX_ROWS = 500


def explained_variance(
    speeds: np.ndarray, *, max_clusters: int = 10, folds: int = 10, penalty: float = 100.0, seed: int = 0
) -> pd.DataFrame:
    """Cross-validate the number of clusters K: the held-out explained variance, with a row per K and a column per fold.

    Args:
        speeds: The matrix D, (segments, slots), with NaN at gaps.
        max_clusters: The largest K that is tried.
        folds: Into how many parts the entries are dealt.
        penalty: The L1 penalty λ on both factors, for speeds that are rescaled to a mean of 30.
        seed: The seed of the random numbers.

    Examples:
        >>> speeds = lgp.window_profile(readings).to_numpy()
        >>> lgp.explained_variance(speeds, max_clusters=3, folds=5).shape
        (3, 5)
    """
    rng = np.random.default_rng(seed)
    speeds = np.asarray(speeds, dtype=float)
    speeds = speeds[np.sort(rng.permutation(len(speeds))[:MAX_ROWS])]
    seen = ~np.isnan(speeds)
    scaled = np.where(seen, speeds * REFERENCE_MEAN / max(speeds[seen].mean(), 1e-12), 0.0)
    fold_of = np.where(seen, rng.permutation(seen.size).reshape(seen.shape) % folds, -1)
    scores = np.full((max_clusters, folds), np.nan)
    for fold in range(folds):
        held_out = fold_of == fold
        if held_out.sum() < 2 or scaled[held_out].var() == 0:
            continue
        mask = (seen & ~held_out).astype(float)
        data = scaled * mask
        Wt = np.zeros((0, len(data)))
        H = np.zeros((0, data.shape[1]))
        for clusters in range(1, max_clusters + 1):
            # Each K starts from this fold's previous solution, which has never seen the held-out entries.
            new_column, new_row = random_start(data.shape, clusters, rng)
            Wt = np.vstack([Wt, new_column[:1]])
            H = np.vstack([H, new_row[:1]])
            descend(data, mask, Wt, H, penalty, iterations=40, tolerance=1e-3)
            scores[clusters - 1, fold] = 1 - (scaled - Wt.T @ H)[held_out].var() / scaled[held_out].var()
    return pd.DataFrame(scores, index=pd.RangeIndex(1, max_clusters + 1, name="clusters")).rename_axis(columns="fold")


def choose_clusters(scores: pd.DataFrame) -> int:
    """The smallest K whose mean explained variance is within `TOLERANCE` of the best."""
    mean = scores.mean(axis=1).fillna(0.0)
    return int(mean.index[mean >= mean.max() - TOLERANCE][0])


def memberships(factor: np.ndarray) -> np.ndarray:
    """Normalise the rows of (items, K) to probabilities; a row of zeros becomes uniform."""
    total = factor.sum(axis=1, keepdims=True)
    return np.divide(factor, total, out=np.full(factor.shape, 1 / factor.shape[1]), where=total > 0)
