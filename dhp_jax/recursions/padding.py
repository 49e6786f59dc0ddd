"""Rounding array lengths up, so that data of similar size share one compiled program."""

import numpy as np


def bucket(length: int, sizes_per_doubling: int = 8) -> int:
    step = max(2 ** (max(length, 1).bit_length() - 1) // sizes_per_doubling, 8)
    return max(-(-length // step), 1) * step


def pad(values: np.ndarray, length: int) -> np.ndarray:
    """Zeros appended along the first axis."""
    padded = np.zeros((length, *values.shape[1:]), values.dtype)
    padded[: len(values)] = values
    return padded
