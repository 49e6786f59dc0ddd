"""Nested models on held-out real counts."""

import dhp_jax as dhp
from benchmarks.measure import data_file
from dhp_jax.models.parametric import BENCHMARKS


def rows_of(name, comparison):
    return [
        {
            "data": name,
            "model": f"`{model}`" + " (not converged)" * (not comparison.fits[model].converged),
            "score": f"{row.test_log_likelihood:.1f}",
            "behind the best": f"{-row.difference:.1f} ± {row.difference_error:.1f}" if row.difference else "",
        }
        for model, row in comparison.table().iterrows()
    ]


def cryptosporidiosis():
    data = dhp.read(data_file("counts/cryptosporidiosis_365.csv"))
    return rows_of("Cryptosporidiosis", dhp.compare(data, ["gp", *BENCHMARKS], test_from=data.n_bins - 73))


def oklahoma():
    data = dhp.read(data_file("events/oklahoma_earthquakes.csv"), series="county", mark="strong", bin="5min")
    return rows_of("Oklahoma earthquakes", dhp.compare(data))


def bronx():
    data = dhp.read(data_file("events/bronx_shootings.csv"), series="precinct", mark="murder", bin="5min")
    return rows_of("Bronx shootings", dhp.compare(data, ["incident", "incident-none"]))


MEASUREMENTS = [cryptosporidiosis, oklahoma, bronx]
