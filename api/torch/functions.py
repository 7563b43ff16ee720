"""These functions give a circuit's values with first derivatives. They compute on the CPU, in double precision."""

from typing import Any, NoReturn

import torch
from torch.autograd.forward_ad import unpack_dual

from loslap.base.errors import LoslapError
from loslap.checks.batches import require_gradient
from loslap.prepared import Prepared, batches_of

_PRECISIONS = (torch.float32, torch.float64, torch.complex64, torch.complex128)
_FIRST_ONLY = "loslap.torch gives only first derivatives in reverse mode, by backward() or torch.autograd.grad"


def probabilities(circuit: Prepared, tensor: torch.Tensor) -> torch.Tensor:
    """Returns `circuit.probabilities` of a real or complex tensor, in its precision and on its device."""
    return _values(circuit, tensor, False)


def amplitudes(circuit: Prepared, tensor: torch.Tensor) -> torch.Tensor:
    """Returns `circuit.amplitudes` of a real or complex tensor, in its precision and on its device."""
    return _values(circuit, tensor, True)


def _values(circuit: Any, tensor: Any, as_amplitudes: bool) -> torch.Tensor:
    """Check the arguments and apply `_Values`. The style of function that torch.func needs would slow every call."""
    if not isinstance(circuit, Prepared):
        raise LoslapError(f"the circuit must be a loslap.Prepared, not {circuit!r:.60}")
    if not isinstance(tensor, torch.Tensor) or tensor.dtype not in _PRECISIONS or tensor.layout != torch.strided:
        found = f"{tensor.dtype}, {tensor.layout}" if isinstance(tensor, torch.Tensor) else type(tensor).__name__
        raise LoslapError(
            f"the matrices must be a dense tensor, real or complex, in single or double precision: not {found}"
        )
    if tensor.requires_grad and torch.is_grad_enabled():
        require_gradient(batches_of(circuit).runner.setup)  # The refusal comes now, and not deep inside `backward`.
    try:
        return _Values.apply(circuit, tensor, as_amplitudes)
    except RuntimeError as error:
        if "functorch" in str(error):
            raise LoslapError(f"{_FIRST_ONLY}, and torch.func cannot transform it: pass a batch whole") from None
        raise


def _refuse(*_: Any) -> NoReturn:
    raise LoslapError(f"{_FIRST_ONLY}: for a second or forward-mode derivative, take finite differences")


class _Values(torch.autograd.Function):  # type: ignore[misc]
    """This maps matrices to probabilities or amplitudes. It saves only the matrices, and `backward` starts anew."""

    @staticmethod
    def forward(context: Any, circuit: Prepared, tensor: torch.Tensor, as_amplitudes: bool) -> torch.Tensor:
        context.save_for_backward(tensor)
        context.circuit, context.as_amplitudes = circuit, as_amplitudes
        values = torch.from_numpy(batches_of(circuit).values(tensor.numpy(force=True), as_amplitudes))
        return values.to(tensor.device, tensor.dtype.to_complex() if as_amplitudes else tensor.dtype.to_real())

    @staticmethod
    def backward(context: Any, weights: torch.Tensor) -> tuple[None, torch.Tensor, None]:
        """Returns the gradient by the matrices. A weight that is not finite spreads to it, as elsewhere in PyTorch."""
        (tensor,) = context.saved_tensors
        try:
            arrays = tensor.numpy(force=True), weights.numpy(force=True)
        except RuntimeError as error:  # Under vmap, the weights have no memory of their own.
            raise LoslapError(f"{_FIRST_ONLY}, without vmap, vectorize=True or is_grads_batched=True") from error
        gradients = torch.from_numpy(batches_of(context.circuit).gradients(*arrays, context.as_amplitudes, False))
        gradients = (gradients if tensor.is_complex() else gradients.real).to(tensor.device, tensor.dtype)
        if torch.is_grad_enabled() or unpack_dual(weights).tangent is not None:
            gradients = _Final.apply(gradients, tensor, weights)
        return None, gradients, None

    jvp = staticmethod(_refuse)


class _Final(torch.autograd.Function):  # type: ignore[misc]
    """This ties a gradient to the matrices and weights that it depends on, so that differentiating it again raises.

    PyTorch's `once_differentiable` leaves out those ties, so `torch.autograd.grad` takes the gradient for a constant.
    """

    forward = staticmethod(lambda context, gradients, *sources: gradients.clone())
    backward = jvp = staticmethod(_refuse)
