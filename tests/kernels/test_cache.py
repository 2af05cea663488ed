"""Kernels are kept in our own folder, which must leave numba's settings alone for other code."""

from support import launch

USE = (
    "import numba, numpy as np; from dibc_mpi.kernels.counts import add_counts;"
    "add_counts(np.zeros(3, np.uint16), counts := np.zeros(1, np.int64));"
    "assert counts[0] == 3 and not numba.config.CACHE_DIR;"
)


def test_a_kernel_is_compiled_once_and_then_loaded(tmp_path):
    env = {"DIBC_CACHE_DIR": str(tmp_path), "NUMBA_CACHE_DIR": ""}
    launch(f"{USE} assert not add_counts.stats.cache_hits", program=["-c"], env=env).succeeded()
    assert any(tmp_path.rglob("*add_counts*.nbi"))
    launch(f"{USE} assert add_counts.stats.cache_hits", program=["-c"], env=env).succeeded()


def test_a_warm_cache_is_only_read(tmp_path):
    env = {"DIBC_CACHE_DIR": str(tmp_path)}
    launch(USE, program=["-c"], env=env).succeeded()
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    launch(USE, program=["-c"], env=env).succeeded()
    # A trial file is gone again, but has changed its folder's time.
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")} == before


def test_loading_ahead_compiles_nothing(tmp_path):
    script = "from dibc_mpi.compilation import load_kernels; load_kernels()"
    launch(script, program=["-c"], env={"DIBC_CACHE_DIR": str(tmp_path)}).succeeded()
    assert not any(tmp_path.rglob("*.nbi"))
