"""The same fits in float32 and float64."""

import jax

import dhp_jax as dhp


def float32():
    cases, rows = dhp.examples.cases(), []
    sparse = dhp.models.geometric([0.002, 0.001], [[0.4, 0.2], [0.1, 0.3]], 0.01).simulate(800_000, key=0)
    for name, data, model in (
        ("geometric, 312 weeks", cases, dhp.models.geometric(family="nbinom")),
        ("auto, 312 weeks", cases, dhp.models.auto()),
        ("gp, 312 weeks", cases, dhp.models.gp(max_lag=20)),
        ("geometric, 2 series, 800,000 sparse bins", sparse, dhp.models.geometric()),
    ):
        double = dhp.fit(data, model)
        with jax.enable_x64(False):
            single = dhp.fit(data, model)
            radius = single.spectral_radius
        rows.append(
            {
                "model": name,
                "converged": "yes" if single.converged else "no",
                "error in the log-likelihood": f"{abs(single.log_likelihood - double.log_likelihood):.1g}",
                "error in the spectral radius": f"{abs(radius - double.spectral_radius):.1g}",
            }
        )
    return rows


MEASUREMENTS = [float32]
