"""The values of a circuit as autograd functions. The sums run on the CPU, in double precision."""

from typing import Any

import torch
from torch.autograd.function import once_differentiable

from loslap.base.errors import LoslapError
from loslap.checks.batches import require_gradient
from loslap.prepared import Prepared

_PRECISIONS = (torch.float32, torch.float64, torch.complex64, torch.complex128)


def probabilities(circuit: Prepared, tensor: torch.Tensor) -> torch.Tensor:
    """`circuit.probabilities` of a real or complex tensor, in its precision and on its device."""
    return _values(circuit, tensor, False)


def amplitudes(circuit: Prepared, tensor: torch.Tensor) -> torch.Tensor:
    """`circuit.amplitudes` of a real or complex tensor, in its precision and on its device."""
    return _values(circuit, tensor, True)


def _values(circuit: Any, tensor: Any, as_amplitudes: bool) -> torch.Tensor:
    if not isinstance(circuit, Prepared):
        raise LoslapError(f"the circuit must be a loslap.Prepared, not {circuit!r:.60}")
    if not isinstance(tensor, torch.Tensor) or tensor.dtype not in _PRECISIONS or tensor.layout != torch.strided:
        found = f"{tensor.dtype}, {tensor.layout}" if isinstance(tensor, torch.Tensor) else type(tensor).__name__
        raise LoslapError(
            f"the matrices must be a dense tensor, real or complex, in single or double precision: not {found}"
        )
    if tensor.requires_grad and torch.is_grad_enabled():
        require_gradient(circuit._batches.runner.setup)  # Now, and not deep inside `backward`.
    values: torch.Tensor = _Values.apply(circuit, tensor, as_amplitudes)
    return values


class _Values(torch.autograd.Function):  # type: ignore[misc]
    """It saves only the matrices. The way back computes the nodes again, one path at a time."""

    @staticmethod
    def forward(context: Any, circuit: Prepared, tensor: torch.Tensor, as_amplitudes: bool) -> torch.Tensor:
        context.save_for_backward(tensor)
        context.circuit, context.as_amplitudes = circuit, as_amplitudes
        values = torch.from_numpy(circuit._batches.values(tensor.numpy(force=True), as_amplitudes))
        return values.to(tensor.device, tensor.dtype.to_complex() if as_amplitudes else tensor.dtype.to_real())

    @staticmethod
    @once_differentiable  # type: ignore[untyped-decorator, misc, unused-ignore]
    def backward(context: Any, weights: torch.Tensor) -> tuple[None, torch.Tensor, None]:
        (tensor,) = context.saved_tensors
        arrays = tensor.numpy(force=True), weights.numpy(force=True)
        # A weight that is not finite spreads to the gradient, as it does everywhere in PyTorch.
        gradients = torch.from_numpy(context.circuit._batches.gradients(*arrays, context.as_amplitudes, False))
        return None, (gradients if tensor.is_complex() else gradients.real).to(tensor.device, tensor.dtype), None
