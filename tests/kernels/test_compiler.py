"""Kernels are compiled and loaded in our own way, which must leave numba whole for other code."""

import numba
import numpy as np
from support import launch

from dibc_mpi.kernels.compiler import KernelCompiler
from dibc_mpi.kernels.counts import add_counts


def ramp(n):
    return np.cumsum(np.ones(n, np.int8))


def test_other_code_can_use_the_numpy_functions_that_a_kernel_compiled():
    ours, theirs = numba.njit(pipeline_class=KernelCompiler)(ramp), numba.njit(ramp)
    assert ours(3).tolist() == theirs(3).tolist() == [1, 2, 3]


def test_a_function_that_a_kernel_calls_can_still_be_called_from_python():
    callee = numba.njit(ramp)
    caller = numba.njit(pipeline_class=KernelCompiler)(lambda n: callee(n)[-1])
    assert caller(3) == 3
    assert callee(2).tolist() == [1, 2]


def test_a_cached_kernel_loads_without_the_compiler():
    add_counts(np.zeros(1, np.uint16), np.zeros(1, np.int64))
    script = (
        "import sys, numpy as np; from dibc_mpi.kernels.counts import add_counts;"
        "add_counts(np.zeros(3, np.uint16), counts := np.zeros(1, np.int64));"
        "assert counts[0] == 3 and 'numba.np.arraymath' not in sys.modules"
    )
    launch(script, program=["-c"]).succeeded()


def test_loading_ahead_takes_what_is_cached_and_compiles_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("DIBC_CACHE_DIR", str(tmp_path))
    imports = "import numpy as np; from dibc_mpi.kernels import counts, jit;"
    use = "counts.add_counts(np.zeros(3, np.uint16), np.zeros(1, np.int64))"
    launch(imports + use, program=["-c"]).succeeded()
    check = "assert counts.add_counts.stats.cache_hits and not counts.renumber.signatures"
    launch(f"{imports} jit.load_kernels(); {check}", program=["-c"]).succeeded()
