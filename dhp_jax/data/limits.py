"""Size limits, checked before memory is taken. Each can be raised through an environment variable."""

import os

from dhp_jax.messages import InputError

LIMITS = {
    "file_bytes": 4_000_000_000,  # after decompression
    "bins": 1_000_000_000,
    "series": 1_000_000,
    "cells": 200_000_000,  # entries of any array held densely, such as bins x series
    "horizon": 10_000_000,
    "events": 100_000_000,  # simulated, over all paths
}


def limit(name: str) -> int:
    return int(float(os.environ.get(f"DHP_MAX_{name.upper()}", LIMITS[name])))


def check_size(name: str, size: float, what: str, remedy: str) -> None:
    if size > limit(name):
        raise InputError(
            f"{what} would need {size:,.0f} {name.replace('_', ' ')}, over the limit of {limit(name):,}. "
            f"{remedy} If the size is intended, set DHP_MAX_{name.upper()}."
        )
