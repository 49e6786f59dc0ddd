import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

from dhp_jax.inference.newton import invert
from dhp_jax.inference.objective import DifferencedBatch
from dhp_jax.inference.optimise import minimise
from dhp_jax.inference.proximal import Box

SIZE = 20
BOX = Box(*np.repeat([[[0.0]], [[np.inf]], [[0.0]], [[np.inf]]], SIZE, axis=2))
RNG = np.random.default_rng(0)
DESIGN = 0.3 * (RNG.normal(size=(300, SIZE)) + RNG.normal(size=(300, 1)))
COUNTS = RNG.poisson(np.exp(DESIGN @ RNG.normal(0.1, 0.2, SIZE))) * 1.0
FADING = 0.5 ** (np.arange(300) / 200)


def poisson_loss(position, weights):
    return weights @ (jnp.exp(DESIGN @ position) - COUNTS * (DESIGN @ position))


class Counting(DifferencedBatch):
    def __init__(self, problems):
        super().__init__(problems)
        self.gradients = []  # The copies from `among` share the list.

    def value_and_gradient(self, objective, positions):
        self.gradients.append(positions)
        return super().value_and_gradient(objective, positions)


@pytest.fixture(scope="module")
def unweighted():
    return minimise(poisson_loss, DifferencedBatch([np.ones(300)]), np.full((1, SIZE), 0.1), BOX)


def test_a_failure_of_numpys_eigensolver_changes_neither_the_optimum_nor_its_covariance(unweighted, monkeypatch):
    def fail(_):
        raise np.linalg.LinAlgError("Eigenvalues did not converge")

    monkeypatch.setattr(np.linalg, "eigh", fail)
    best = minimise(poisson_loss, DifferencedBatch([np.ones(300)]), np.full((1, SIZE), 0.1), BOX)
    np.testing.assert_allclose(best.position, unweighted.position, atol=1e-6)
    np.testing.assert_allclose(invert(best.hessian, np.ones((1, SIZE), bool))[0], np.linalg.inv(best.hessian))


@pytest.mark.parametrize("factor", [1.0, 1e-4, -1.0, np.nan])
def test_nearby_hessians_good_or_bad_change_neither_the_optimum_nor_its_curvature(unweighted, factor):
    best = minimise(
        poisson_loss, DifferencedBatch([FADING]), unweighted.position, BOX, nearby=factor * unweighted.hessian
    )
    exact = optimize.minimize(
        lambda x: FADING @ (np.exp(DESIGN @ x) - COUNTS * (DESIGN @ x)),
        np.full(SIZE, 0.1),
        jac=lambda x: DESIGN.T @ (FADING * (np.exp(DESIGN @ x) - COUNTS)),
        bounds=[(0, None)] * SIZE,
        tol=1e-14,
    ).x
    assert 0 < (exact == 0).sum() < SIZE
    np.testing.assert_allclose(best.position[0], exact, atol=2e-5)
    np.testing.assert_allclose(best.hessian[0], DESIGN.T * (FADING * np.exp(DESIGN @ exact)) @ DESIGN, rtol=1e-3)


def test_a_refit_from_a_nearby_optimum_costs_less_than_two_hessians(unweighted):
    batch = Counting([FADING])
    best = minimise(poisson_loss, batch, unweighted.position, BOX, nearby=unweighted.hessian)
    assert best.shortfall < 1e-6
    assert len(batch.gradients) < 2 * SIZE
