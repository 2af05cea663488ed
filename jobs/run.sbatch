#!/bin/bash
# One master and 120 workers:  sbatch run.sbatch config.yaml [--set key=value]...

# ---- Site settings ----
#SBATCH --job-name=dibc
#SBATCH --ntasks=121
#SBATCH --mem-per-cpu=1G
#SBATCH --time=01:00:00
#SBATCH --output=dibc-%j.log
##SBATCH --account=
##SBATCH --partition=
# module load python openmpi
python=${DIBC_PYTHON:-python}        # one that has dibc-mpi
launcher=${DIBC_LAUNCHER:-mpirun}    # or: srun --mpi=pmi2 (MPICH), srun --mpi=pmix (Open MPI)
# ---- End of site settings ----

set -euo pipefail
read -ra launch <<<"$launcher -n $SLURM_NTASKS"
config=${1:?usage: sbatch run.sbatch config.yaml}

"${launch[@]}" "$python" -m dibc_mpi run "$config" "${@:2}"
