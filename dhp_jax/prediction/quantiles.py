"""Quantiles of sampled counts, which may be mostly zero."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from dhp_jax.messages import InputError

HUB_LEVELS = (0.01, 0.025, *(round(0.05 * step, 2) for step in range(1, 20)), 0.975, 0.99)


def column_quantiles(samples: sparse.csr_array, levels: Sequence[float]) -> np.ndarray:
    """For each level and column, the least count with at least that share of the samples at or below it."""
    if not all(0 <= level <= 1 for level in levels):
        raise InputError(f"Quantile levels must lie from 0 to 1, not {list(levels)}.")
    ranks = np.ceil(np.asarray(levels) * samples.shape[0] - 1e-9).clip(min=1).astype(int) - 1
    if 3 * samples.nnz > samples.shape[0] * samples.shape[1]:  # Then the zeros take little room, and this is quicker.
        return np.sort(samples.toarray(order="F"), axis=0)[ranks]
    columns = samples.tocsc()
    owners = np.repeat(np.arange(columns.shape[1]), np.diff(columns.indptr))
    ordered = np.append(columns.data[np.lexsort((columns.data, owners))], 0)
    # Zeros are not stored and come first, so a rank is counted back from the column's largest value.
    places = columns.indptr[1:] - (columns.shape[0] - ranks[:, None])
    return ordered[np.where(places >= columns.indptr[:-1], places, -1)]
