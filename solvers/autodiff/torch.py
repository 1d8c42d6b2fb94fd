"""Risk budgeting as a PyTorch layer."""

from typing import Any

from numpy.typing import ArrayLike

from ...core import InputError
from ...core.types import Array, BoundsLike
from . import layer

try:
    import torch
except ModuleNotFoundError as cause:
    raise ModuleNotFoundError('this layer needs PyTorch: pip install "ercbench[torch]"') from cause

__all__ = ["risk_budget"]


def risk_budget(
    cov: torch.Tensor | ArrayLike,
    budgets: torch.Tensor | ArrayLike | None = None,
    *,
    bounds: BoundsLike | None = None,
) -> torch.Tensor:
    """Return the long-only weights whose risk shares equal the budgets, differentiably.

    The problems are solved on the CPU in float64, to an error of 1e-8 or less.

    Parameters
    ----------
    cov : tensor of shape (..., n, n)
        Its symmetric part is used. Mirrored entries may differ by up to 0.05 in correlation.
    budgets : tensor of shape (..., n), optional
        Relative, and equal by default. The leading dimensions broadcast with those of ``cov``.
    bounds : (lower, upper), optional
        Each a number, None, or one per asset, for all the problems. They get no gradient.

    Returns
    -------
    tensor of shape (..., n)
        In the dtype of ``cov`` and on its device. It can be differentiated once.

    Raises
    ------
    InputError, NoSolutionError, ConvergenceError
        As `solve` does, with the index of the first problem that failed.
    """
    # The arguments that the caller gave as tensors decide the dtype and the device.
    lead = next((x for x in (cov, budgets) if isinstance(x, torch.Tensor)), None)
    matrices = _as_tensor(cov)
    lead = matrices if lead is None else lead
    dtype = lead.dtype if lead.is_floating_point() else torch.get_default_dtype()
    shares = None if budgets is None else _as_tensor(budgets)
    shape = layer.batch_shape(
        tuple(matrices.shape), None if shares is None else tuple(shares.shape)
    )
    shares = torch.ones(shape, dtype=torch.float64) if shares is None else shares.expand(shape)
    if isinstance(bounds, tuple | list):
        bounds = [_constant(side) for side in bounds]
    limits = layer.read_bounds(bounds, shape[-1])
    return _RiskBudget.apply(matrices.expand(*shape, shape[-1]), shares, limits, dtype, lead.device)


def _as_tensor(values: torch.Tensor | ArrayLike) -> torch.Tensor:
    if not isinstance(values, torch.Tensor):
        return torch.tensor(layer.without_labels(values))
    if values.is_complex():
        raise InputError("cov and budgets must be real numbers")
    return values


def _constant(side: Any) -> Any:
    if isinstance(side, torch.Tensor) and side.requires_grad:
        raise InputError("risk_budget gives no gradient in bounds: detach them")
    return _numbers(side) if isinstance(side, torch.Tensor) else side


def _numbers(tensor: torch.Tensor) -> Array:
    return tensor.detach().cpu().double().numpy()  # some devices have no float64


class _RiskBudget(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        cov: torch.Tensor,
        budgets: torch.Tensor,
        bounds: layer.Bounds,
        dtype: torch.dtype,
        device: torch.device,
    ) -> torch.Tensor:
        ctx.solved = layer.forward(_numbers(cov), _numbers(budgets), bounds, dtype == torch.float64)
        ctx.save_for_backward(cov, budgets)  # so that PyTorch notices a change in place
        return torch.tensor(ctx.solved.weights.reshape(budgets.shape), dtype=dtype, device=device)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        found = layer.backward(ctx.solved, _numbers(gradient), *ctx.needs_input_grad[:2])
        gradients = (
            None if values is None else torch.from_numpy(values).to(given.dtype).to(given.device)
            for values, given in zip(found, ctx.saved_tensors, strict=True)
        )
        return *gradients, None, None, None
