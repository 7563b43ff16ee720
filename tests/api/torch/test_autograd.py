"""Autograd through a prepared circuit."""

from functools import partial
from itertools import permutations
from unittest import mock

import numpy as np
import pytest

import loslap
from loslap.engine.methods.batches import kept

torch = pytest.importorskip("torch")
forward_ad, functional = torch.autograd.forward_ad, torch.autograd.functional


def random_tensor(*shape, dtype=torch.complex128):
    return (torch.randn(*shape, dtype=dtype, generator=torch.Generator().manual_seed(0)) / 2).requires_grad_()


@pytest.mark.parametrize("dtype", [torch.complex128, torch.float64])
@pytest.mark.parametrize("batch", [(), (2, 2)])
@pytest.mark.parametrize(
    ("name", "source", "options"),
    [
        ("probabilities", [2, 0, 1], {"noise": loslap.Noise(transmittance=0.8), "postselect": {0: (0, 1)}}),
        ("amplitudes", 2, {}),
        ("amplitudes", {(1, 0, 1): 1, (0, 2, 0): 1j, (0, 0, 1): 0.5}, {}),
    ],
)
def test_gradcheck(name, source, options, batch, dtype):
    function = partial(getattr(loslap.torch, name), loslap.Prepared(3, source, **options))
    assert torch.autograd.gradcheck(function, random_tensor(*batch, 3, 3, dtype=dtype))


def test_a_walk_too_long_to_keep():
    with mock.patch.object(kept, "_MOST_LINKS", 0):
        circuit = loslap.Prepared(3, 2)
    assert torch.autograd.gradcheck(partial(loslap.torch.amplitudes, circuit), random_tensor(2, 3, 2), fast_mode=True)


def test_autograd_through_permanents_agrees():
    circuit, tensor = loslap.Prepared(5, 3, max_per_mode=1), random_tensor(11, 5, 3)
    blocks = tensor[:, torch.tensor(np.nonzero(circuit.states())[1].reshape(-1, 3))]
    permanents = sum(blocks[..., range(3), order].prod(-1) for order in permutations(range(3)))
    ours, theirs = (
        torch.autograd.grad(each.sqrt().sum(), tensor)[0]
        for each in (loslap.torch.probabilities(circuit, tensor), permanents.abs() ** 2)
    )
    assert (ours - theirs).abs().max() < 1e-13


@pytest.mark.parametrize("dtype", [torch.float32, torch.complex64])
def test_single_precision_stays_single(dtype):
    circuit, tensor = loslap.Prepared(4, 2), random_tensor(3, 4, 4, dtype=dtype)
    probabilities, amplitudes = (f(circuit, tensor.mH) for f in (loslap.torch.probabilities, loslap.torch.amplitudes))
    assert (probabilities.dtype, amplitudes.dtype) == (torch.float32, torch.complex64)
    (one,), (other,) = (torch.autograd.grad(each.sum(), tensor) for each in (probabilities, amplitudes.abs() ** 2))
    assert one.dtype == dtype
    assert torch.allclose(one, other, atol=1e-5)


def test_an_empty_batch():
    tensor = random_tensor(0, 4, 4)
    loslap.torch.probabilities(loslap.Prepared(4, 2), tensor).sum().backward()
    assert tensor.grad.shape == (0, 4, 4)


def coincidences(angle, name="probabilities", gain=1.0):
    """The chance of |1,1> behind a rotation, cos²(2 angle), times `gain`."""
    rotation = torch.linalg.matrix_exp(angle * torch.tensor([[0.0, 1.0], [-1.0, 0.0]]))
    value = getattr(loslap.torch, name)(loslap.Prepared(2, [1, 1]), rotation)[1]
    return gain * (value if name == "probabilities" else value.abs() ** 2)


def slope(f, angle):
    return torch.autograd.grad(f(angle), angle, create_graph=True)[0]


def in_forward_mode(f, value):
    with forward_ad.dual_level():
        return forward_ad.unpack_dual(f(forward_ad.make_dual(value, torch.ones_like(value)))).tangent


ONE = torch.tensor(1.0)
OTHER_DERIVATIVES = {
    "hessian": functional.hessian,
    "vectorised hessian": partial(functional.hessian, vectorize=True),
    "forward hessian": partial(functional.hessian, vectorize=True, outer_jacobian_strategy="forward-mode"),
    "vectorised jacobian": partial(functional.jacobian, vectorize=True),
    "jvp": partial(functional.jvp, v=ONE),
    "hvp": partial(functional.hvp, v=ONE),
    "vhp": partial(functional.vhp, v=ONE),
    "second backward": lambda f, x: slope(f, x).backward(),
    "second grad": lambda f, x: torch.autograd.grad(slope(f, x), x, allow_unused=True),
    "grad by a weight": lambda f, x: slope(lambda gain: slope(partial(f, gain=gain), x), ONE.clone().requires_grad_()),
    "forward mode": in_forward_mode,
    "forward mode by a weight": lambda f, x: in_forward_mode(lambda g: torch.autograd.grad(f(x, gain=g), x)[0], ONE),
    "func.jvp": lambda f, x: torch.func.jvp(f, (x,), (ONE,)),
    "func.vmap": lambda f, x: torch.func.vmap(f)(x[None]),
    "func.grad": lambda f, x: torch.func.grad(f)(x),
    "func.jacfwd": lambda f, x: torch.func.jacfwd(f)(x),
    "func.hessian": lambda f, x: torch.func.hessian(f)(x),
}


@pytest.mark.parametrize("name", ["probabilities", "amplitudes"])
@pytest.mark.parametrize("route", OTHER_DERIVATIVES)
def test_other_derivatives_are_refused_and_never_wrong(route, name):
    with pytest.raises(loslap.LoslapError, match="only first derivatives in reverse mode"):
        OTHER_DERIVATIVES[route](partial(coincidences, name=name), torch.tensor(0.3, requires_grad=True))


@pytest.mark.parametrize("name", ["probabilities", "amplitudes"])
def test_a_first_derivative_may_keep_its_graph_and_its_differences_give_the_second(name):
    f, angles = partial(coincidences, name=name), torch.tensor([0.3, 0.3 - 1e-5, 0.3 + 1e-5], dtype=torch.float64)
    at, below, above = (slope(lambda x: f(x[None]), angle.requires_grad_()).item() for angle in angles)
    assert (at, (above - below) / 2e-5) == pytest.approx((-2 * np.sin(1.2), -8 * np.cos(1.2)))  # -1.864 and -2.8989


def test_bad_use_is_refused():
    noisy, tensor = loslap.Prepared(3, 2, noise=loslap.Noise(indistinguishability=0.9)), random_tensor(3, 3)
    assert loslap.torch.probabilities(noisy, tensor.detach()).shape == (6,)
    with pytest.raises(loslap.LoslapError, match="does not cover indistinguishability"):
        loslap.torch.probabilities(noisy, tensor)
    with pytest.raises(loslap.LoslapError, match="not ndarray"):
        loslap.torch.probabilities(noisy, np.eye(3))
    with pytest.raises(loslap.LoslapError, match=r"loslap\.Prepared"):
        loslap.torch.probabilities(tensor, noisy)
    with pytest.raises(loslap.LoslapError, match=r"use loslap\.torch"):
        noisy.probabilities(tensor)
