"""The Triton kernels' values, under the interpreter. It needs TRITON_INTERPRET=1 from the start."""

import copy
import warnings

import pytest
import torch
from kernel_pairs import OPERATORS, Stem, assert_agree, scan_inputs, with_gradients

from neurophysnet.kernels import decomposition
from pa_tcnet.kernels import scan, selective_scan, selective_scan_reference, stem
from physioprior.kernels import gpu
from snn_mi.kernels import lif, lif_reference, neuron

BACKENDS = {
    "lif": neuron.BACKENDS,
    "scan": scan.BACKENDS,
    "stem": stem.BACKENDS,
    "eigh": decomposition.BACKENDS,
}
MARGIN = 4096  # values on each side of a tensor


@pytest.fixture(autouse=True)
def launched(monkeypatch):
    """Sends CPU tensors to Triton, inside poison, and lists the kernels that ran."""
    names, launch = [], gpu.launch

    def poisoned(kernel, grid, *arguments, **constants):
        buffers = {
            id(argument): surrounded(argument)
            for argument in arguments
            if torch.is_tensor(argument)
        }
        inner = {key: buffer[MARGIN:-MARGIN] for key, buffer in buffers.items()}
        launch(
            kernel,
            grid,
            *(inner.get(id(argument), argument) for argument in arguments),
            **constants,
        )
        for tensor in filter(torch.is_tensor, arguments):
            assert tensor.is_contiguous()
            tensor.data.copy_(inner[id(tensor)].view(tensor.shape))
            assert torch.equal(
                *(b.view(torch.uint8) for b in (buffers[id(tensor)], surrounded(tensor)))
            )
        names.append(kernel.fn.__name__)

    monkeypatch.setattr(gpu, "NUMBA_DEVICES", set())
    monkeypatch.setattr(gpu, "launch", poisoned)
    torch.manual_seed(0)
    torch.use_deterministic_algorithms(True)  # which fills each empty tensor with NaN
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "error", ".* does not work on"
        )  # so that no fallback passes for a kernel
        yield names
    torch.use_deterministic_algorithms(False)


def surrounded(tensor):
    poison = tensor.new_full((MARGIN,), torch.nan if tensor.is_floating_point() else 201)
    return torch.cat([poison, tensor.detach().flatten(), poison])


def strided(tensor):
    """The same values, in reverse order of axes and every other place of a poisoned buffer."""
    back = list(range(tensor.ndim))[::-1]
    buffer = torch.full((*tensor.shape[::-1], 2), torch.nan)
    return buffer[..., 1].permute(back).copy_(tensor.detach()).requires_grad_(tensor.requires_grad)


@pytest.mark.parametrize("on_a_grid", [False, True])
@pytest.mark.parametrize("shape", [(1, 1, 1), (13, 3, 7), (5, 7, 37), (3, 2, 64)])
def test_the_neuron_matches_snntorch(shape, on_a_grid, launched):
    inputs = [torch.randn(shape), 0.2 + 0.6 * torch.rand(shape[-1]), 0.5 + torch.rand(shape[-1])]
    inputs = [strided((4 * x).round() / 4 if on_a_grid else x).requires_grad_() for x in inputs]
    ours, references = (
        with_gradients(f(*inputs, alpha=0.3, beta=2.0), inputs) for f in (lif, lif_reference)
    )
    assert launched[-2:] == ["_forward", "_backward"]
    assert torch.equal(ours[0], references[0])
    assert_agree(ours, references, 1e-5)


@pytest.mark.parametrize(
    ("sizes", "extras"),
    [((1, 1, 1, 1), False), ((2, 3, 35, 3), True), ((2, 2, 16, 2), False), ((2, 5, 3, 17), True)],
)
def test_the_scan_matches_its_reference(sizes, extras, launched):
    inputs = {name: strided(tensor) for name, tensor in scan_inputs(*sizes, extras).items()}
    results = []
    for function in (selective_scan, selective_scan_reference):
        y, last = function(**inputs, delta_softplus=extras, return_last_state=True)
        results.append([last, *with_gradients(y, list(inputs.values()))])
    assert launched[-2:] == ["_forward", "_backward"]
    assert_agree(*results, 1e-5)


@pytest.mark.parametrize(
    ("shape", "bank", "size", "training"),
    [
        ((1, 1, 8), (), 3, True),
        ((3, 2, 67), (), 3, True),
        ((2, 3, 64), (), 0.001, False),
        ((2, 2, 33), ((7, 64, 1), 15, 2), 1e3, True),
    ],
)
def test_the_stem_matches_its_reference(shape, bank, size, training, launched):
    module, x = Stem(shape[1], *bank).train(training), strided(size * torch.randn(shape))
    reference = copy.deepcopy(module).double()
    ours = with_gradients(module(stem.stem, x), list(module.parameters()))
    references = with_gradients(
        reference(stem.stem_reference, x.double()), list(reference.parameters())
    )
    assert launched[-2:] == ["_forward", "_backward"]
    assert_agree([*ours, *module.buffers()], [*references, *reference.buffers()], 2e-4)


@pytest.mark.parametrize(
    ("n", "rank", "size"), [(1, 1, 1), (5, 2, 1e-12), (8, 9, 1e12), (36, 22, 1)]
)
def test_the_decomposition_matches_lapack(n, rank, size, launched):
    x = torch.randn(3, n, rank) * torch.logspace(-3, 0, rank)
    matrices = size * x @ x.mT
    matrices[0], matrices[1] = size * torch.eye(n), 0
    values, vectors = decomposition.eigh(strided(matrices))
    assert launched[-1] == "_decompose"
    ours = values.sort().values / size, decomposition.from_eigen(values, vectors) / size
    references = torch.linalg.eigvalsh(matrices.double()) / size, matrices / size
    assert_agree([*ours, vectors.mT @ vectors], [*references, torch.eye(n).expand(3, n, n)], 2e-5)


def test_a_nan_shows():
    x = torch.randn(2, 2, 64)
    x[0, 0, 30] = torch.nan
    out = Stem(2).eval()(stem.stem, x)
    assert (out[0].isnan().any(), out[1].isfinite().all()) == (True, True)
    assert decomposition.eigh(torch.full((1, 3, 3), torch.nan))[0].isnan().all()


@pytest.mark.parametrize("name", BACKENDS)
def test_the_operator_passes_opcheck_with_triton(name, launched):
    operator, arguments = OPERATORS[name]()
    assert set(torch.library.opcheck(operator, arguments).values()) == {"SUCCESS"}
    assert launched


def broken(kernel, grid, *arguments, **constants):
    raise RuntimeError("Failed to find C compiler")


def results(name):
    torch.manual_seed(0)
    operator, arguments = OPERATORS[name]()
    out = operator(*arguments)
    if name == "eigh":
        return [decomposition.from_eigen(out[0], out[1].mT)]
    leaves = [
        argument for argument in arguments if torch.is_tensor(argument) and argument.requires_grad
    ]
    return with_gradients(out if torch.is_tensor(out) else out[0], leaves)


@pytest.mark.parametrize("fault", ["absent", "uncompiled", "wrong", "later"])
@pytest.mark.parametrize("name", BACKENDS)
def test_a_faulty_kernel_gives_way_to_its_reference_with_one_warning(name, fault, monkeypatch):
    checked, launch, expected = BACKENDS[name].triton, gpu.launch, results(name)

    def wrong(kernel, grid, first, *arguments, **constants):
        launch(kernel, grid, 0.99 * first, *arguments, **constants)

    monkeypatch.setattr(checked, "_verdicts", dict(checked._verdicts) if fault == "later" else {})
    monkeypatch.setattr(gpu, "launch", wrong if fault == "wrong" else broken)
    if fault == "absent":
        monkeypatch.setattr(checked, "module", "triton_is_not_installed")
    cause = {"absent": "No module", "wrong": "differs from its reference"}.get(fault, "C compiler")
    with pytest.warns(UserWarning, match=f"does not work on cpu .*{cause}.*Plain PyTorch") as said:
        found = [results(name) for _ in range(2)]
    assert len([warning for warning in said if warning.category is UserWarning]) == 1
    assert checked.has_failed(gpu.CPU)
    assert_agree(found[1], expected)
    assert_agree(found[0], expected)


@pytest.mark.parametrize(("name", "good", "bad"), [("eigh", 3, 8), ("scan", 3, 16)])
def test_a_kernel_that_is_wrong_at_one_size_is_caught_there(name, good, bad, monkeypatch):
    launch, checked = gpu.launch, BACKENDS[name].triton

    def wrong_in_one_form(kernel, grid, first, *arguments, **constants):
        is_wrong = first.shape[-1] % bad == 0
        launch(kernel, grid, (0.99 if is_wrong else 1) * first, *arguments, **constants)

    def run(size):
        if name == "eigh":
            return decomposition.eigh(torch.eye(size))[0], torch.ones(size)
        inputs = scan_inputs(1, 2, size, 2)
        return selective_scan(**inputs), selective_scan_reference(**inputs)

    monkeypatch.setattr(checked, "_verdicts", {})
    monkeypatch.setattr(gpu, "launch", wrong_in_one_form)
    run(good)
    assert not checked.has_failed(gpu.CPU)
    with pytest.warns(UserWarning, match="differs from its reference"):
        torch.testing.assert_close(*run(bad))


def test_the_first_use_works_in_any_mode_and_draws_no_random_number(monkeypatch):
    monkeypatch.setattr(neuron.BACKENDS.triton, "_verdicts", {})
    current, before = torch.randn(4, 3), torch.get_rng_state()
    with torch.inference_mode():
        assert torch.equal(lif(current, 0.5, 0.5), lif_reference(current, 0.5, 0.5))
    assert neuron.BACKENDS.triton._verdicts[gpu.CPU]
    assert torch.equal(torch.get_rng_state(), before)
