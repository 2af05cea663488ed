#!/bin/bash
# Label new rows:  sbatch predict.sbatch RESULT INPUT... -o OUT.h5

# ---- Site settings ----
#SBATCH --job-name=dibc-predict
#SBATCH --ntasks=17
#SBATCH --mem-per-cpu=1G
#SBATCH --time=00:30:00
#SBATCH --output=dibc-%j.log
##SBATCH --account=
##SBATCH --partition=
# module load python openmpi
python=${DIBC_PYTHON:-python}        # one that has dibc-mpi
launcher=${DIBC_LAUNCHER:-mpirun}    # or: srun --mpi=pmi2 (MPICH), srun --mpi=pmix (Open MPI)
# ---- End of site settings ----

set -euo pipefail
read -ra launch <<<"$launcher -n $SLURM_NTASKS"

"${launch[@]}" "$python" -m dibc_mpi predict "$@"
