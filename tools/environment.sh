# shellcheck shell=bash
# Sourced by the other scripts: `use_environment EXTRA...` makes .venv if need be, and enters it.
# The extra "" is the package alone.
# PYTHON picks the interpreter and DIBC_VENV the folder. DIBC_MPI=mpich forces pip's MPICH.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

use_environment() {
    local venv=${DIBC_VENV:-$root/.venv} extra stamp
    [[ -x $venv/bin/pip ]] || "${PYTHON:-python3}" -m venv "$venv"
    export PATH=$venv/bin:$PATH
    for extra in "$@"; do
        stamp=$venv/.installed-$extra-$({ pwd -P && cat setup.cfg; } | cksum | tr ' ' -)
        [[ -e $stamp ]] || { pip install --quiet --editable ".${extra:+[$extra]}" && touch "$stamp"; }
    done
    if [[ ${DIBC_MPI:-} == mpich ]] || ! has_mpi; then
        pip install --quiet --editable ".[mpich]"
    fi
    allow_open_mpi_anywhere
}

has_mpi() {
    command -v mpiexec >/dev/null &&
        python -c 'import mpi4py; mpi4py.rc.initialize = False; import mpi4py.MPI' 2>/dev/null
}

# Open MPI otherwise refuses four ranks on two cores, and a container's root user.
allow_open_mpi_anywhere() {
    export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
    export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
}

same_labels() {
    python - "$@" <<'PYTHON'
import sys, h5py, numpy
numpy.testing.assert_array_equal(*(h5py.File(path)["labels"][:] for path in sys.argv[1:]))
PYTHON
}

cd "$root" || exit
