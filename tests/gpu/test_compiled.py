"""Every Triton kernel compiles for real GPUs, which needs no driver."""

import ast
import inspect
import re
import subprocess
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import launches
import pytest
import triton
from triton.backends.compiler import GPUTarget

TARGETS = {f"sm_{arch}": GPUTarget("cuda", arch, 32) for arch in (75, 80, 90)}
TARGETS["gfx942"] = GPUTarget("hip", "gfx942", 64)
SHARED_MEMORY = 48 * 1024  # bytes that every one of them gives a program

PAPERS = {
    "lif": (launches.lif, (226, 64 * 32)),
    "scan": (launches.scan, (64, 60, 15, 16)),
    "stem": (launches.stem, (64, 30, 1000)),
    "eigh": (launches.eigh, (18 * 64, 22)),
    "eigh-widened": (launches.eigh, (18 * 64, 36)),
}
# A launch makes a constant of each integer that is 1, and marks the multiples of 16.
OTHERS = {
    "lif-ones": (launches.lif, (1, 1)),
    "lif-odd": (launches.lif, (7, 33)),
    "scan-ones": (launches.scan, (1, 1, 1, 1)),
    "scan-sixteens": (launches.scan, (2, 64, 128, 256)),
    "stem-ones": (launches.stem, (1, 1, 8, 1, 1, 1)),
    "stem-sixteens": (launches.stem, (2, 64, 512)),
    "eigh-ones": (launches.eigh, (1, 1)),
}


def compiled(case, target, **options):
    """Triton's own launch, as far as the point where it would load the code onto a GPU."""
    function, sizes = case
    with launches.recorded() as seen:
        function(*sizes)
    driver = SimpleNamespace(
        get_current_device=lambda: target,
        get_current_stream=lambda _device: 0,
        get_current_target=lambda: TARGETS[target],
    )
    with mock.patch.object(triton.runtime.driver, "_active", driver):
        return [
            kernel.warmup(*given, grid=(1,), **named, **options) for kernel, given, named in seen
        ]


def spilled(kernel):
    """Bytes of a thread's values that its registers do not hold."""
    if "amdgcn" in kernel.asm:
        return int(re.search(r"\.private_segment_fixed_size: (\d+)", kernel.asm["amdgcn"])[1])
    Path("kernel.cubin").write_bytes(kernel.asm["cubin"])
    command = [triton.knobs.nvidia.cuobjdump.path, "-res-usage", "kernel.cubin"]
    return int(re.search(r"STACK:(\d+)", subprocess.check_output(command, text=True))[1])


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("case", PAPERS)
def test_nothing_spills_at_the_papers_shapes(case, target):
    kernels = compiled(PAPERS[case], target)
    assert {spilled(kernel) for kernel in kernels} == {0}
    assert max(kernel.metadata.shared for kernel in kernels) <= SHARED_MEMORY


@pytest.mark.parametrize("target", ["sm_80", "gfx942"])
@pytest.mark.parametrize("case", OTHERS)
def test_the_forms_for_other_sizes_compile(case, target):
    assert max(kernel.metadata.shared for kernel in compiled(OTHERS[case], target)) <= SHARED_MEMORY


def test_a_spill_would_be_seen():
    assert spilled(compiled(PAPERS["scan"], "sm_80", maxnreg=24)[1]) > 0


def test_the_neuron_rounds_products_and_sums_separately():
    assert not any("fma." in kernel.asm["ptx"] for kernel in compiled(PAPERS["lif"], "sm_80"))


def test_the_stem_keeps_all_of_float32s_digits():
    assert not any("mma." in kernel.asm["ptx"] for kernel in compiled(PAPERS["stem"], "sm_80"))


@pytest.mark.parametrize("module", launches.MODULES)
def test_each_load_says_what_a_masked_place_holds(module):
    """The interpreter gives 0 there, and a GPU anything."""
    calls = [n for n in ast.walk(ast.parse(inspect.getsource(module))) if isinstance(n, ast.Call)]
    loads = [call for call in calls if ast.unparse(call.func) == "tl.load"]
    assert loads
    assert all("other" in [word.arg for word in call.keywords] for call in loads)
