"""These functions give a circuit's values with first derivatives. They compute on the CPU, in double precision."""

from collections.abc import Sequence
from typing import Any, NoReturn

import torch
from torch.autograd.forward_ad import unpack_dual

from loslap.base.errors import LoslapError
from loslap.checks.batches import as_numbers
from loslap.prepared import Prepared, batches_of
from loslap.running.batches import BatchRunner

_PRECISIONS = (torch.float32, torch.float64, torch.complex64, torch.complex128)
_FIRST_ONLY = "loslap.torch gives only first derivatives in reverse mode"
_OWN_AXES = 2, 2, 1, 1  # One member of a batch of matrices, overlaps, inputs and weights has so many axes.


def probabilities(circuit: Prepared, tensor: torch.Tensor, *, overlaps: Any = None, inputs: Any = None) -> torch.Tensor:
    """Returns `circuit.probabilities` of a real or complex tensor, in its precision and on its device.

    `overlaps` and `inputs` may be tensors too, and then get their gradients.
    """
    return _values(circuit, False, tensor, overlaps, inputs)


def amplitudes(circuit: Prepared, tensor: torch.Tensor, *, inputs: Any = None) -> torch.Tensor:
    """Returns `circuit.amplitudes` of a real or complex tensor, in its precision and on its device."""
    return _values(circuit, True, tensor, None, inputs)


def _values(circuit: Any, as_amplitudes: bool, matrices: Any, overlaps: Any, inputs: Any) -> torch.Tensor:
    if not isinstance(circuit, Prepared):
        raise LoslapError(f"the circuit must be a loslap.Prepared, not {circuit!r:.60}")
    tensors = _checked(matrices, "the matrices"), _optional(overlaps, "overlaps"), _optional(inputs, "inputs")
    if matrices.requires_grad and overlaps is None and inputs is None and torch.is_grad_enabled():
        batches_of(circuit).require_gradient()  # A refusal comes now, and not deep inside `backward`.
    try:
        return _Values.apply(batches_of(circuit), as_amplitudes, *tensors)
    except RuntimeError as error:
        if "functorch" not in str(error):
            raise
    return _TransformedValues.apply(batches_of(circuit), as_amplitudes, *tensors)


def _checked(tensor: Any, name: str) -> torch.Tensor:
    if not isinstance(tensor, torch.Tensor) or tensor.dtype not in _PRECISIONS or tensor.layout != torch.strided:
        found = f"{tensor.dtype}, {tensor.layout}" if isinstance(tensor, torch.Tensor) else type(tensor).__name__
        raise LoslapError(f"{name} must be a dense tensor, real or complex, in single or double precision: not {found}")
    return tensor


def _optional(value: Any, name: str) -> torch.Tensor | None:
    if value is None:
        return None
    is_tensor = isinstance(value, torch.Tensor) and (value.is_floating_point() or value.is_complex())
    return _checked(value, name) if is_tensor else torch.tensor(as_numbers(value, name), dtype=torch.complex128)


def _refuse(*_: Any) -> NoReturn:
    raise LoslapError(f"{_FIRST_ONLY}: for a second or forward-mode derivative, take finite differences")


def _arrays(tensors: Sequence[Any]) -> list[Any]:
    return [None if tensor is None else tensor.numpy(force=True) for tensor in tensors]


def _like(array: Any, tensor: torch.Tensor, dtype: torch.dtype) -> torch.Tensor:
    """Returns the array as a tensor of this type, on the device of another. Asking first spares a slow call."""
    found = torch.from_numpy(array)
    return found if found.dtype == dtype and tensor.is_cpu else found.to(tensor.device, dtype)


def _forward(batches: BatchRunner, as_amplitudes: bool, *tensors: Any) -> torch.Tensor:
    (matrices, overlaps, inputs), dtype = _arrays(tensors), tensors[0].dtype
    values = batches.values(matrices, as_amplitudes, overlaps, inputs)
    return _like(values, tensors[0], dtype.to_complex() if as_amplitudes else dtype.to_real())


def _gradients(batches: BatchRunner, as_amplitudes: bool, *tensors: Any) -> tuple[Any, ...]:
    """The last tensor has the weights. One that is not finite spreads to the gradients, as elsewhere in PyTorch."""
    try:
        matrices, overlaps, inputs, weights = _arrays(tensors)
    except RuntimeError as error:  # Under the older vmap of torch.autograd, the weights have no memory of their own.
        raise LoslapError(
            f"{_FIRST_ONLY}: use torch.func in place of vectorize=True or is_grads_batched=True"
        ) from error
    found = batches.gradients(matrices, weights, as_amplitudes, overlaps, inputs, checks_entries=False)
    return tuple(
        None if tensor is None else _like(array if tensor.is_complex() else array.real, tensor, tensor.dtype)
        for array, tensor in zip(found, tensors, strict=False)
    )


class _Values(torch.autograd.Function):  # type: ignore[misc]
    """This maps the three arguments to probabilities or amplitudes. It saves only them, and `backward` starts anew.

    It is in the older style of function, since the one that torch.func needs would slow every call.
    """

    @staticmethod
    def forward(context: Any, batches: BatchRunner, as_amplitudes: bool, *tensors: Any) -> torch.Tensor:
        context.save_for_backward(*tensors)
        context.call = batches, as_amplitudes
        return _forward(batches, as_amplitudes, *tensors)

    @staticmethod
    def backward(context: Any, weights: torch.Tensor) -> tuple[Any, ...]:
        is_watched = torch.is_grad_enabled() or unpack_dual(weights).tangent is not None
        return (
            None,
            None,
            *(_Gradients.apply if is_watched else _gradients)(*context.call, *context.saved_tensors, weights),
        )

    jvp = staticmethod(_refuse)


class _TransformedValues(torch.autograd.Function):  # type: ignore[misc]
    """This is `_Values` under the transforms of torch.func. A mapped axis becomes one more axis of the batch."""

    forward, jvp = staticmethod(_forward), staticmethod(_refuse)

    @staticmethod
    def setup_context(context: Any, arguments: tuple[Any, ...], output: Any) -> None:
        context.save_for_backward(*arguments[2:])
        context.call = arguments[:2]

    @staticmethod
    def backward(context: Any, weights: torch.Tensor) -> tuple[Any, ...]:
        return None, None, *_Gradients.apply(*context.call, *context.saved_tensors, weights)

    @staticmethod
    def vmap(info: Any, axes: tuple[Any, ...], *arguments: Any) -> tuple[torch.Tensor, int]:
        return _TransformedValues.apply(*arguments[:2], *_mapped_first(arguments[2:], axes[2:])), 0


class _Gradients(torch.autograd.Function):  # type: ignore[misc]
    """This ties the gradients to all that they depend on, so that differentiating them again raises.

    PyTorch's `once_differentiable` leaves out those ties, so `torch.autograd.grad` takes a gradient for a constant.
    """

    forward, setup_context = staticmethod(_gradients), staticmethod(lambda context, arguments, output: None)
    backward = jvp = staticmethod(_refuse)

    @staticmethod
    def vmap(info: Any, axes: tuple[Any, ...], *arguments: Any) -> tuple[tuple[Any, ...], tuple[int | None, ...]]:
        """Each mapped call has a gradient of its own, also by an argument that they share."""
        tensors: list[Any] = [
            tensor
            if tensor is None
            else tensor.expand(info.batch_size, *tensor.shape)
            if axis is None
            else tensor.movedim(axis, 0)
            for tensor, axis in zip(arguments[2:], axes[2:], strict=True)
        ]
        found = _Gradients.apply(*arguments[:2], *_mapped_first(tensors, [0] * len(tensors)))
        shaped = tuple(
            None if each is None else each.reshape(own.shape) for each, own in zip(found, tensors, strict=False)
        )
        return shaped, tuple(None if each is None else 0 for each in shaped)


def _mapped_first(tensors: Sequence[Any], axes: Sequence[int | None]) -> list[Any]:
    """Move each mapped axis in front of all other axes of the batch, so that the tensors still broadcast."""
    listed = list(zip(tensors, axes, _OWN_AXES, strict=False))
    depth = max(tensor.ndim - own - (axis is not None) for tensor, axis, own in listed if tensor is not None)
    return [
        tensor
        if tensor is None or axis is None
        else tensor.movedim(axis, 0)[:, *[None] * (depth + own + 1 - tensor.ndim)]
        for tensor, axis, own in listed
    ]
