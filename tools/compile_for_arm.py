"""Makes 64-bit ARM machine code of every kernel, and counts its vector multiply-adds.

    python tools/compile_for_arm.py

The kernels are built for a plain processor, whose blocks are as wide as on ARM, and LLVM then
translates them. Nothing is run on ARM. It takes about a minute.
"""

import importlib
import os
import pkgutil
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

TRIPLE = "aarch64-unknown-linux-gnu"
MUST_BE_VECTORS = ("allocate", "label_rows", "item_log_likelihoods", "histograms")


def keep_code_before_translation() -> None:
    """Making this processor's machine code also puts its own instructions into the text."""
    from numba.core.codegen import JITCodeLibrary

    translate = JITCodeLibrary._finalize_final_module

    def keep_and_translate(library: Any) -> None:
        library.portable_code, library._finalized = library.get_llvm_str(), True
        with suppress(RuntimeError):  # it has no functions
            library._get_module_for_linking()  # and this copy is for its callers
        translate(library)

    JITCodeLibrary._finalize_final_module = keep_and_translate


def compiled_kernels() -> Iterator[tuple[str, Any]]:
    import numpy as np

    import dibc_mpi
    from dibc_mpi import DIBC
    from dibc_mpi.warm_up import toy_table

    for errors in None, np.full(toy_table().shape, 0.1):
        DIBC(subsets=2, random_state=0).fit(toy_table(), errors=errors)
    DIBC(method="paper", subsets=2, random_state=0).fit(toy_table())
    for found in pkgutil.walk_packages(dibc_mpi.__path__, "dibc_mpi."):
        if found.name.split(".")[1] not in ("kernels", "paper", "density", "clusters"):
            continue
        for name, value in vars(importlib.import_module(found.name)).items():
            options = getattr(value, "targetoptions", {"no_cpython_wrapper": True})
            if not options.get("no_cpython_wrapper") and value.__module__ == found.name:
                yield name, value


def assembly_of(code: str) -> str:
    from llvmlite import binding

    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    machine = binding.Target.from_triple(TRIPLE).create_target_machine(features="+neon")
    module = binding.parse_assembly(re.sub(r'"(target|tune)-(cpu|features)"="[^"]*"', "", code))
    module.triple, module.data_layout = TRIPLE, str(machine.target_data)
    return machine.emit_assembly(module)


def main() -> None:
    keep_code_before_translation()
    counts = {}
    for name, kernel in compiled_kernels():
        if not kernel.signatures:
            print(f"{name}: not used by these fits")
            continue
        assembly = assembly_of(kernel.overloads[kernel.signatures[0]].library.portable_code)
        counts[name] = len(re.findall(r"\bfml[as]\s+v\d+\.4s", assembly))
        print(f"{name}: {counts[name]}")
    if scalar := [name for name in MUST_BE_VECTORS if not counts[name]]:
        raise SystemExit(f"No vector code in {', '.join(scalar)}.")
    print(f"ok: {len(counts)} kernels compile for {TRIPLE}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as os.environ["DIBC_CACHE_DIR"]:
        os.environ |= {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
        if hasattr(os, "sched_setaffinity"):  # code that a second process compiles has no text
            os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        main()
