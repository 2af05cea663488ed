#!/bin/bash
# The paper's ten replicates:  sbatch replicates.sbatch config.yaml FOLDER [--set key=value]...
# Each array index is a seed, and writes FOLDER/seed-<index>.

# ---- Site settings ----
#SBATCH --job-name=dibc-replicates
#SBATCH --array=1-10
#SBATCH --ntasks=121
#SBATCH --mem-per-cpu=1G
#SBATCH --time=01:00:00
#SBATCH --output=dibc-%A-%a.log
##SBATCH --account=
##SBATCH --partition=
# module load python openmpi
python=${DIBC_PYTHON:-python}        # one that has dibc-mpi
launcher=${DIBC_LAUNCHER:-mpirun}    # or: srun --mpi=pmi2 (MPICH), srun --mpi=pmix (Open MPI)
# ---- End of site settings ----

set -euo pipefail
read -ra launch <<<"$launcher -n $SLURM_NTASKS"
config=${1:?usage: sbatch replicates.sbatch config.yaml FOLDER}
folder=${2:?usage: sbatch replicates.sbatch config.yaml FOLDER}

# A --set value is YAML; in single quotes, with its own doubled, any name stays text.
quote="'"
output=$quote${folder//$quote/$quote$quote}/seed-$SLURM_ARRAY_TASK_ID$quote
"${launch[@]}" "$python" -m dibc_mpi run "$config" \
    --set "seed=$SLURM_ARRAY_TASK_ID" --set "output=$output" "${@:3}"
