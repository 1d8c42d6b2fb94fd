"""Our PyTorch layer and cvxpylayers, each as one step of training: forward, then backward."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...core.types import Array
from ..problems.cases import Call, Entrant, Instance
from .peers import Conic

if TYPE_CHECKING:
    from torch import Tensor


class _Step(NamedTuple):
    """What a step gave. Laying it out for the judge is left until the clock has stopped."""

    parts: "tuple[Tensor, Tensor, Tensor]"
    converged: bool = True
    iterations: int = 0

    @property
    def weights(self) -> Array:
        return np.hstack([part.detach().numpy().reshape(len(part), -1) for part in self.parts])


def loss_gradient(n: int) -> Array:
    """Return the g of the loss gᵀw."""
    return np.cos(np.arange(n))


def _step(layer: "Callable[[Tensor, Tensor], Tensor]", instance: Instance) -> Call:
    import torch

    cov, budgets = (torch.tensor(x, requires_grad=True) for x in (instance.cov, instance.shares))
    g = torch.tensor(loss_gradient(cov.shape[-1])).expand(budgets.shape)

    def call() -> _Step:
        weights = layer(cov, budgets)
        return _Step((weights, *torch.autograd.grad(weights, (budgets, cov), g)))

    return call


def _ours(instance: Instance, _: float) -> Call:
    from ...solvers.autodiff.torch import risk_budget

    return _step(risk_budget, instance)


def _cvxpylayers(instance: Instance, setting: Conic) -> Call:
    import cvxpy as cp
    import torch
    from cvxpylayers.torch import CvxpyLayer

    n = instance.cov.shape[-1]
    x, root, shares = cp.Variable(n), cp.Parameter((n, n)), cp.Parameter(n, nonneg=True)
    problem = cp.Problem(cp.Minimize(0.5 * cp.sum_squares(root @ x) - shares @ cp.log(x)))
    layer = CvxpyLayer(problem, parameters=[root, shares], variables=[x])
    options = {"eps": setting.tolerance, "mode": "dense" if n <= 20 else "lsqr"}  # the quicker

    def solve(cov: "Tensor", budgets: "Tensor") -> "Tensor":
        # Scaled so that the answer's entries are near 1, which suits the solver best.
        unit = (cov.detach().mean() * n).sqrt()
        (found,) = layer(torch.linalg.cholesky(cov).mT / unit, n * budgets, solver_args=options)
        return found / found.sum(dim=1, keepdim=True)

    return _step(solve, instance)


def _tolerances(tol: float, assets: int) -> list[Conic]:
    return [Conic(tol / 10**k) for k in range(1, 6)]


OURS = Entrant(
    "auto", "ours", _ours, requires="torch", note="the PyTorch layer; times are per problem"
)
CVXPYLAYERS = Entrant("cvxpylayers", "peer", _cvxpylayers, _tolerances, "cvxpylayers")
