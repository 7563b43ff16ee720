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
    "func.grad twice": lambda f, x: torch.func.grad(torch.func.grad(f))(x),
    "func.jacrev twice": lambda f, x: torch.func.jacrev(torch.func.jacrev(f))(x),
    "backward of func.grad": lambda f, x: torch.func.grad(f)(x).backward(),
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
    with pytest.raises(loslap.LoslapError, match="not ndarray"):
        loslap.torch.probabilities(noisy, np.eye(3))
    with pytest.raises(loslap.LoslapError, match=r"loslap\.Prepared"):
        loslap.torch.probabilities(tensor, noisy)
    with pytest.raises(loslap.LoslapError, match=r"to loslap\.torch"):
        noisy.probabilities(tensor)


PAIRS = {(1, 0, 1, 0): 1, (0, 1, 0, 1): 1j, (1, 0, 0, 1): 0.5}
LIGHTS = {
    "ideal": {},
    "sources": {"noise": loslap.Noise(transmittance=0.8, indistinguishability=0.9)},
    "lossy": {"lossy": True, "noise": loslap.Noise(efficiency=0.9), "postselect": {0: 1}},
    "detectors": {"detectors": loslap.Detector.threshold(0.1)},
}


def leaves(overlap):
    matrix, overlaps = (
        torch.from_numpy(loslap.random_unitary(4, 1)),
        torch.tensor([[1, overlap], [np.conj(overlap), 1]]),
    )
    return matrix.requires_grad_(), overlaps.to(matrix.dtype).requires_grad_(), random_tensor(2, 3)


@pytest.mark.parametrize("overlap", [0, 1, 0.3 + 0.6j])
@pytest.mark.parametrize("light", LIGHTS)
def test_gradcheck_by_all_three_arguments(light, overlap):
    circuit = loslap.Prepared(4, PAIRS, **LIGHTS[light])
    assert torch.autograd.gradcheck(
        lambda u, s, a: loslap.torch.probabilities(circuit, u, overlaps=s, inputs=a), leaves(overlap)
    )


@pytest.mark.parametrize("overlap", [0, 1, 0.3 + 0.6j])
@pytest.mark.parametrize("source", [[1, 0, 1, 0], [2, 0, 0, 0]])
def test_gradcheck_under_double_emission(source, overlap):
    circuit = loslap.Prepared(4, source, lossy=True, noise=loslap.Noise(g2=0.1, brightness=0.9), max_per_mode=2)
    assert torch.autograd.gradcheck(
        lambda u, s: loslap.torch.probabilities(circuit, u, overlaps=s), leaves(overlap)[:2]
    )


@pytest.mark.parametrize("name", ["probabilities", "amplitudes"])
def test_gradcheck_of_many_superpositions_through_one_matrix(name):
    circuit, (matrix, _, inputs) = loslap.Prepared(4, PAIRS), leaves(0)
    assert torch.autograd.gradcheck(lambda u, a: getattr(loslap.torch, name)(circuit, u, inputs=a), (matrix, inputs))


@pytest.mark.parametrize("light", ["ideal", "lossy"])
def test_vmap_and_func_grad_equal_loops_of_backward(light):
    circuit = loslap.Prepared(4, PAIRS, **LIGHTS[light])
    matrices = torch.from_numpy(np.array([loslap.random_unitary(4, seed) for seed in range(3)]))
    _, overlaps, inputs = (each.detach() for each in leaves(0.5j))

    def loss(matrix, inputs):
        return (
            loslap.torch.probabilities(circuit, matrix, overlaps=overlaps if light == "lossy" else None, inputs=inputs)
            ** 2
        ).sum()

    mapped = torch.vmap(torch.func.grad_and_value(loss, (0, 1)), (2, None))(matrices.movedim(0, 2), inputs)
    for matrix, by_matrix, by_inputs, value in zip(matrices, *mapped[0], mapped[1], strict=True):
        own = matrix.clone().requires_grad_(), inputs.clone().requires_grad_()
        torch.testing.assert_close((by_matrix, by_inputs, value), (*torch.autograd.grad(loss(*own), own), loss(*own)))
    nested = torch.vmap(torch.vmap(loss, (None, 0)), (0, None))(matrices.requires_grad_(), inputs)
    torch.testing.assert_close(nested.sum(dim=1), mapped[1])
    torch.testing.assert_close(torch.autograd.grad(nested.sum(), matrices)[0], mapped[0][0])


def test_a_jacobian_by_torch_func():
    values, matrix = (
        partial(loslap.torch.probabilities, loslap.Prepared(3, 2)),
        random_tensor(3, 3, dtype=torch.float64),
    )
    torch.testing.assert_close(torch.func.jacrev(values)(matrix), functional.jacobian(values, matrix))


@pytest.mark.parametrize(
    "use",
    [
        lambda x: loslap.Simulation(x * torch.eye(2), 1),
        lambda x: loslap.Simulation([[x, 0], [0, 1]], 1),
        lambda x: loslap.Prepared(2, {(1, 0): x, (0, 1): 1}),
        lambda x: loslap.Prepared(2, {(1, 0): 1, (0, 1): 1}).probabilities(np.eye(2), inputs=[x, 1]),
        lambda x: loslap.torch.probabilities(loslap.Prepared(2, 2), torch.eye(2), overlaps=[[1, x], [x, 1]]),
        lambda x: loslap.Noise(overlaps=x * torch.eye(2)),
        lambda x: loslap.Noise(transmittance=x),
        lambda x: loslap.Noise(efficiency=[x, 1]),
        lambda x: loslap.Detector(dark_count=x),
        lambda x: loslap.Detector.from_response(x * torch.eye(2)),
        lambda x: loslap.Simulation(
            np.eye(3), 1, feed_forward=loslap.FeedForward([0], [1, 2], {(0,): x * torch.eye(2)})
        ),
        lambda x: loslap.Simulation(np.eye(2), 1).fidelity([(0, 1)], x * torch.ones(2)),
    ],
)
def test_a_tensor_that_needs_a_gradient_is_never_detached_in_silence(use):
    with pytest.raises(loslap.LoslapError, match="needs a gradient"):
        use(torch.tensor(1.0, requires_grad=True))
