import io

import numpy as np
import pandas as pd

import dhp_jax as dhp


def read(columns, **options):
    return dhp.read(io.StringIO(pd.DataFrame(columns).to_csv(index=False)), **options)


def counts(size):
    return np.random.default_rng(0).poisson(9, size)
