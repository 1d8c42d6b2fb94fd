"""The PyTorch and JAX layers, against `vjp` and each framework's own checks."""

import numpy as np
import pytest

from ercbench.core import InputError, NoSolutionError
from ercbench.solvers import solve, vjp
from ercbench.solvers.autodiff import kernels

RNG = np.random.default_rng(0)
ROOTS = RNG.normal(0.3, 1, (2, 3, 5, 12))
COVS = ROOTS @ ROOTS.swapaxes(-1, -2) / 12
BUDGETS, G = RNG.uniform(1, 3, 5), RNG.normal(size=5)
BOUNDS = [None, (0.16, 0.24)]
BROKEN = COVS.copy()
BROKEN[1, 2] = 5 * np.eye(5) - 1  # the equal weights have no risk


def expected(bounds):
    pulled = [vjp(cov, BUDGETS, bounds=bounds)[1](G) for cov in COVS.reshape(-1, 5, 5)]
    return np.reshape([one[0] for one in pulled], COVS.shape), sum(one[1] for one in pulled)


def test_the_kernel_and_its_twin_agree():
    covs, results = COVS.reshape(-1, 5, 5), []
    weights = np.array([solve(cov, bounds=(0.16, 0.24), tol=1e-12).weights for cov in covs])
    free = ((weights > 0.16) & (weights < 0.24)).astype(float)
    for run in (kernels.pull_back, kernels._pull_back_plainly):
        results.append([np.empty((6, 5, 5)), np.empty((6, 5)), np.empty((6, 5))])
        with np.errstate(all="ignore"):
            run(covs, weights, np.full((6, 5), 0.2), free, np.tile(G, (6, 1)), *results[-1])
    for compiled, plain in zip(*results, strict=True):
        np.testing.assert_allclose(compiled, plain, atol=1e-9)


class TestTorch:
    @pytest.fixture(autouse=True)
    def framework(self):
        self.torch = pytest.importorskip("torch")
        from ercbench.solvers.autodiff.torch import risk_budget

        self.layer = risk_budget

    @pytest.mark.parametrize("bounds", BOUNDS)
    def test_gradcheck(self, bounds):
        inputs = [self.torch.tensor(x, requires_grad=True) for x in (COVS[0], BUDGETS)]
        assert self.torch.autograd.gradcheck(lambda *x: self.layer(*x, bounds=bounds), inputs)

    @pytest.mark.parametrize("bounds", BOUNDS)
    def test_float32_batches_broadcast(self, bounds):
        torch = self.torch
        cov, budgets = (torch.tensor(x).float().requires_grad_() for x in (COVS, BUDGETS))
        weights = self.layer(cov, budgets, bounds=bounds)
        (weights @ torch.tensor(G).float()).sum().backward()
        assert weights.shape == (2, 3, 5) and weights.dtype == cov.grad.dtype == torch.float32
        for found, right in zip((cov.grad, budgets.grad), expected(bounds), strict=True):
            np.testing.assert_allclose(found, right, atol=1e-5)

    def test_one_matrix_serves_many_budgets_and_an_empty_batch_is_fine(self):
        weights = self.layer(COVS[0, 0], self.torch.tensor(np.array([BUDGETS, BUDGETS[::-1]])))
        np.testing.assert_allclose(weights[1], solve(COVS[0, 0], BUDGETS[::-1]).weights, rtol=1e-7)
        assert self.layer(self.torch.zeros(0, 4, 4)).shape == (0, 4)

    def test_failures_name_their_index(self):
        torch = self.torch
        with pytest.raises(NoSolutionError, match=r"problem \(1, 2\)"):
            self.layer(torch.tensor(BROKEN))
        for fault, cause in ((np.nan, "finite|NaN"), (0.9, "not symmetric")):
            covs = np.array([np.eye(3)] * 4)
            covs[2, 0, 1] = fault
            with pytest.raises(InputError, match=f"problem 2.*({cause})"):
                self.layer(torch.tensor(covs))
        with pytest.raises(InputError, match="broadcast"):
            self.layer(torch.tensor(COVS), torch.ones(4, 5))

    def test_a_zero_budget_on_a_hedge_stops_only_the_gradient_in_budgets(self):
        cov = self.torch.tensor([[1, -0.5, 0], [-0.5, 1, 0], [0, 0, 1]], requires_grad=True)
        budgets = self.torch.tensor([1.0, 0, 1])
        self.layer(cov, budgets)[0].backward()
        assert cov.grad[0, 0] == pytest.approx(-1 / 8)
        with pytest.raises(InputError, match="zero budget"):
            self.layer(cov, budgets.requires_grad_())[0].backward()


class TestJax:
    @pytest.fixture(autouse=True)
    def framework(self):
        self.jax = pytest.importorskip("jax")
        from ercbench.solvers.autodiff.jax import risk_budget

        self.layer = risk_budget

    @pytest.mark.parametrize("bounds", BOUNDS)
    def test_jit_grad_and_vmap_in_any_order(self, bounds):
        jax, (in_cov, in_budgets) = self.jax, expected(bounds)

        def loss(cov, budgets):
            return (self.layer(cov, budgets, bounds=bounds) @ G).sum()

        def mapped(cov, budgets):
            return jax.vmap(loss, (0, None))(cov, budgets).sum()

        for function in (loss, jax.jit(loss), mapped):
            for gradient in (jax.grad(function, (0, 1)), jax.jit(jax.grad(function, (0, 1)))):
                found = gradient(COVS, BUDGETS)
                np.testing.assert_allclose(found[0], in_cov, atol=1e-5)
                np.testing.assert_allclose(found[1], in_budgets, atol=1e-5)
        each = jax.vmap(jax.grad(loss, 1), (0, None))(COVS, BUDGETS)
        np.testing.assert_allclose(each.sum(axis=0), in_budgets, atol=1e-5)
        assert self.layer(COVS).dtype == np.float32

    def test_a_large_batch_under_jit(self):
        covs = np.broadcast_to(np.eye(100) + 0.5, (64, 100, 100))
        gradient = self.jax.jit(self.jax.grad(lambda cov: self.layer(2 * cov)[:, 0].sum()))(covs)
        np.testing.assert_allclose(gradient[-1], vjp(covs[0])[1](np.eye(100)[0])[0], atol=1e-8)

    def test_failures_name_their_index(self):
        with pytest.raises(NoSolutionError, match=r"problem \(1, 2\)"):
            self.layer(BROKEN)
        with pytest.raises(Exception, match=r"problem \(1, 2\)"):
            self.jax.jit(self.jax.vmap(self.layer))(BROKEN).block_until_ready()
