import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import dhp_jax as dhp
from dhp_jax import parts
from dhp_jax.models.evaluation import choose_method, prepare
from dhp_jax.prediction.members import Members
from dhp_jax.recursions import events
from tests.reference import discrete

METHODS = ["events", "scan", "convolution"]


@st.composite
def problems(draw, per_pair=True):
    """Short series with ties and, by turns, an empty series and events in the first and last bins."""
    rng = np.random.default_rng(draw(st.integers(0, 2**31)))
    counts = np.zeros((draw(st.integers(2, 8)), 3))
    np.add.at(counts, (rng.integers(len(counts), size=4), rng.integers(3, size=4)), rng.integers(1, 4, 4))
    counts[0, 0] += draw(st.booleans())
    counts[-1, :2] += draw(st.booleans())
    counts[:, 2] *= draw(st.booleans())
    counts *= draw(st.sampled_from([1, 1, 1, 0]))
    return (
        counts,
        rng.uniform(0.05, 2, 3),
        rng.uniform(0, 0.6, (3, 3)),
        rng.uniform(0.02, 0.98, (3, 3) if per_pair else ()),
    )


@jax.jit
def value_and_scores(model, prepared):
    value, slope = jax.value_and_grad(lambda model: prepared.by_series(model).sum())(model)
    return value, (slope.baseline.level, slope.channels[0].gain.gain, slope.channels[0].kernel.decay)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("per_pair", [True, False])
@given(data=st.data())
def test_value_and_gradient_equal_the_naive_sum_and_both_hand_derived_scores(method, per_pair, data):
    counts, baseline, gain, decay = data.draw(problems(per_pair))
    model = dhp.models.geometric(baseline, gain, decay)
    value, scores = value_and_scores(model, prepare(model, dhp.Counts(counts), method))
    naive = discrete.poisson_log_likelihood(counts, discrete.geometric_mean(counts, baseline, gain, decay))
    assert value == pytest.approx(naive, rel=1e-10)
    for formulas in (discrete.direct_scores, discrete.recursive_scores):
        by_baseline, by_gain, by_decay = formulas(counts, baseline, gain, decay + 0 * gain)
        for found, expected in zip(
            scores, (by_baseline, by_gain, by_decay if per_pair else by_decay.sum()), strict=True
        ):
            np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


COUNTS = np.random.default_rng(3).poisson(0.7, (150, 2))
GAIN = np.array([[0.3, 0.1], [0.2, 0.4]])
LAGS = np.arange(1.0, 150)
WINDOW = LAGS <= 20


def unit(weights):
    return weights * WINDOW / (weights * WINDOW).sum()


KERNELS = {
    "one lag": (parts.Geometric(1.0), (LAGS == 1) * 1.0),
    "mixture": (
        parts.GeometricMixture([0.3, 0.7], [0.6, 0.05]),
        0.3 * stats.geom.pmf(LAGS, 0.6) + 0.7 * stats.geom.pmf(LAGS, 0.05),
    ),
    "negative binomial": (parts.NegativeBinomialKernel(2.5, 0.4, max_lag=20), unit(stats.nbinom.pmf(LAGS, 2.5, 0.4))),
    "as printed": (
        parts.NegativeBinomialKernel(2.5, 0.4, False, max_lag=20),
        stats.nbinom.pmf(LAGS, 2.5, 0.4) * WINDOW,
    ),
    "power law": (parts.PowerLaw(1.5, 2.0, max_lag=20), unit((2 + LAGS) ** -1.5)),
    "peaks": (
        parts.GaussianMixture([3, 9], [1, 2], [0.4, 0.6], max_lag=20),
        unit(0.4 * stats.norm.pdf(LAGS, 3, 1) + 0.6 * stats.norm.pdf(LAGS, 9, 2)),
    ),
    "gamma peak": (
        parts.GammaPeak(6.0, 2.0, 0.7, max_lag=20),
        0.7 * unit(stats.gamma.pdf(LAGS, (6 / 2) ** 2, scale=2**2 / 6)),
    ),
    "free": (parts.FreeLags([0.5, 0.0, 0.5]), 0.5 * np.isin(LAGS, [1, 3])),
}


@pytest.mark.parametrize("name", KERNELS)
def test_every_kernel_on_every_path_equals_the_naive_sum(name):
    kernel, weights = KERNELS[name]
    model = dhp.Hawkes(parts.Constant([0.2, 0.5]), parts.Channel(parts.FullGain(GAIN), kernel))
    mean = np.array([0.2, 0.5]) + discrete.excitation(COUNTS, weights[:, None, None] * GAIN)
    for method in METHODS if isinstance(kernel, parts.RecursiveKernel) else ["auto"]:
        assert model.log_likelihood(COUNTS, method=method) == pytest.approx(
            discrete.poisson_log_likelihood(COUNTS, mean), rel=1e-10
        )
    np.testing.assert_allclose(
        jax.jit(lambda m: m.kernel_values(149))(model), weights[:, None, None] * GAIN, atol=1e-14
    )


@pytest.mark.parametrize(
    ("gain", "matrix"),
    [
        (parts.DiagonalGain([0.2, 0.3]), [[0.2, 0], [0, 0.3]]),
        (parts.MaskedGain([[1, 0], [1, 1]], GAIN), [[0.3, 0], [0.2, 0.4]]),
        (parts.TiedGain([0.4, 0.1]), [[0.4, 0.1], [0.1, 0.4]]),
        (parts.AdjacencyGain([[0, 2], [0, 0]], 0.3, 0.1), [[0.3, 0.2], [0, 0.3]]),
    ],
)
def test_gain_structures(gain, matrix):
    naive = discrete.poisson_log_likelihood(COUNTS, discrete.geometric_mean(COUNTS, 0.3, matrix, 0.4))
    assert dhp.models.geometric([0.3, 0.3], gain, 0.4).log_likelihood(COUNTS, method="events") == pytest.approx(
        naive, rel=1e-10
    )


def test_baselines_offsets_and_modulation():
    t, warmth = np.arange(150)[:, None], np.random.default_rng(0).normal(size=150)
    wave = 2 * np.pi * t / 12.5
    data = dhp.Counts(COUNTS, covariates={"warmth": warmth})
    excitation = discrete.geometric_mean(COUNTS, 0, GAIN, 0.4)
    linear = parts.sinusoidal(12.5, trend=True).replace(level=[1.0, 2.0], coefficients=[0.01, 0.3, -0.2])
    line = [1, 2] + 0.01 * t + 0.3 * np.sin(wave) - 0.2 * np.cos(wave)
    np.testing.assert_allclose(dhp.models.geometric(linear, GAIN, 0.4).intensity(data), line + excitation)
    log_linear = parts.LogLinear([parts.Covariate("warmth")], coefficients=[0.5], intercept=-1.0, offset=[2, 3])
    modulation = parts.Modulation([parts.Harmonics(12.5)], coefficients=[0.2, 0.0])
    expected = np.exp(0.2 * np.sin(wave)) * ([2, 3] * np.exp(0.5 * warmth[:, None] - 1) + excitation)
    np.testing.assert_allclose(
        dhp.models.geometric(log_linear, GAIN, 0.4, modulation=modulation).intensity(data), expected
    )


def test_gain_zero_gives_the_poisson_sum():
    counts = COUNTS[:, 0]
    assert dhp.models.geometric(0.7, 0.0, 0.3).log_likelihood(counts) == pytest.approx(
        stats.poisson.logpmf(counts, 0.7).sum()
    )


def test_a_bin_never_excites_itself():
    data = dhp.Counts.from_events([3, 1, 1, 2, 1], 1)
    np.testing.assert_allclose(dhp.models.geometric(1.0, 0.5, 1.0).intensity(data).ravel(), [1, 2.5, 1.5])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("decay", [0.1, [[0.1, 0.2], [0.3, 0.05]]])
def test_independent_runs_add_and_share_no_history(method, decay):
    runs = [COUNTS[:30], np.zeros((50, 2)), COUNTS[30:80]]
    naive = sum(discrete.poisson_log_likelihood(run, discrete.geometric_mean(run, 0.3, GAIN, decay)) for run in runs)
    model = dhp.models.geometric([0.3, 0.3], GAIN, decay)
    assert model.log_likelihood(dhp.Counts.from_runs(runs), method=method) == pytest.approx(naive, rel=1e-10)


@pytest.mark.parametrize(
    ("gain", "decay"), [(GAIN, 0.1), (GAIN, [[0.1, 0.2], [0.3, 0.05]]), (parts.DiagonalGain([0.3, 0.2]), 0.1)]
)
def test_events_cut_into_blocks_give_the_same_value_and_gradient(monkeypatch, gain, decay):
    monkeypatch.setattr(events, "BLOCK", 7)
    model, data = (
        dhp.models.geometric([0.3, 0.3], gain, decay),
        dhp.Counts.from_runs([COUNTS[:70], COUNTS[70:] * [1, 0], COUNTS]),
    )
    blocked, plain = (
        jax.tree.leaves(value_and_scores(model, prepare(model, data, method))) for method in ("events", "scan")
    )
    for found, expected in zip(blocked, plain, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-10)


def test_a_missing_bin_is_neither_scored_nor_zero():
    value = dhp.models.geometric(1.0, 0.5, 1.0).log_likelihood([5, np.nan, 7])
    assert value == pytest.approx(stats.poisson.logpmf([5, 7], [1, 3.5]).sum())


@pytest.mark.parametrize(
    ("fill", "scored", "remembered"),
    [("mirrored", [40, 45, 50, 300], [40, 45, 50, 300]), ("recent", [40, 45, 50, 50], [38, 39, 38, 34])],
)
def test_scores_read_a_gap_from_the_past_alone_and_only_a_recent_fill_forecasts_with_hindsight(
    fill, scored, remembered
):
    model = dhp.models.geometric(1.0, 0.5, 0.2).replace(fill=fill)
    gapped, scored, remembered = ([1050, 60, 50, 40, *gap, 30] for gap in ([np.nan] * 4, scored, remembered))
    np.testing.assert_allclose(model.intensity(gapped), model.intensity(scored))
    risk = dhp.State.after(dhp.Counts(gapped), Members.single(model)).risk()
    assert risk["expected"].iloc[0] == pytest.approx(model.intensity([*remembered, 0])[-1].item())


def test_the_presample_is_a_choice():
    means = [
        dhp.models.geometric(10.0, 0.9, 0.5, presample=rule).intensity([100, 110, 120])[0, 0]
        for rule in ("empty", "warm")
    ]
    np.testing.assert_allclose(means, [10, 10 + 0.9 * 110])


def test_the_likelihood_is_safe_under_jit_grad_and_vmap():
    def value(gain, counts):
        return dhp.models.geometric(baseline=jnp.array([0.3, 0.3]), gain=gain, decay=0.4).log_likelihood(counts)

    batch = np.stack([COUNTS[:20], COUNTS[20:40]])
    slopes = jax.jit(jax.vmap(jax.grad(value), (None, 0)))(GAIN, batch)
    for slope, counts in zip(slopes, batch, strict=True):
        np.testing.assert_allclose(slope, discrete.direct_scores(counts, 0.3, GAIN, 0.4 + 0 * GAIN)[1], rtol=1e-8)
    model, data = dhp.models.geometric([0.3, 0.3], GAIN, 0.4), dhp.Counts(batch[0])
    assert jax.jit(lambda model, data: model.log_likelihood(data))(model, data) == pytest.approx(value(GAIN, batch[0]))


def test_sparse_data_take_the_event_time_path():
    data = dhp.Counts.from_events(np.random.default_rng(0).integers(0, 10**6, 500), 1)
    assert choose_method(dhp.models.geometric().start(data), data) == "events"


def test_a_large_gain_can_be_stable():
    assert dhp.models.geometric([1, 1], [[0, 1.5], [0.1, 0]], 0.5).spectral_radius() == pytest.approx(np.sqrt(0.15))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((1.0, 0.5, -1), "decay must be"),
        ((1.0, -0.1, 0.5), "gain must be"),
        ((1.0, None, 0.5), "no value for gain"),
        (([1, 1, 1], GAIN, 0.5), "baseline has shape"),
    ],
)
def test_bad_parameters_are_named(arguments, message):
    with pytest.raises(dhp.InputError, match=message):
        dhp.models.geometric(*arguments).log_likelihood(COUNTS)
