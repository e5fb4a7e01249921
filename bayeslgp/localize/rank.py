"""Choosing the number of clusters by cross-validation over entries."""

import numpy as np
import pandas as pd

from bayeslgp.localize.nmf import REFERENCE_MEAN, descend, random_start

TOLERANCE = 0.01
MAX_ROWS = 500


def explained_variance(
    speeds: np.ndarray, *, max_clusters: int = 10, folds: int = 10, penalty: float = 100.0, seed: int = 0
) -> pd.DataFrame:
    """Held-out explained variance of a (segments, slots) matrix with gaps: a row per K, a column per fold.

    Args:
        speeds, penalty, seed: As in `factorize`.
        max_clusters, folds: K runs from 1 to the first, and the entries are dealt into so many folds.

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
