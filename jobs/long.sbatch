#!/bin/bash
# A run that may outlast its time limit:  sbatch long.sbatch config.yaml [--set key=value]...
# It stops with a checkpoint shortly before the limit, requeues itself, and resumes.

# ---- Site settings ----
#SBATCH --job-name=dibc-long
#SBATCH --ntasks=121
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --output=dibc-%j.log
#SBATCH --open-mode=append
##SBATCH --account=
##SBATCH --partition=
# module load python openmpi
python=${DIBC_PYTHON:-python}        # one that has dibc-mpi
launcher=${DIBC_LAUNCHER:-mpirun}    # or: srun --mpi=pmi2 (MPICH), srun --mpi=pmix (Open MPI)
most_restarts=20
# ---- End of site settings ----

set -euo pipefail
read -ra launch <<<"$launcher -n $SLURM_NTASKS"
config=${1:?usage: sbatch long.sbatch config.yaml}

# Not every launcher passes a signal on, so the run also gets nine tenths of the time that is left.
left=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %L | head -n 1) || left=
budget=()
if [[ $left =~ ^(([0-9]+)-)?(([0-9]+):)?([0-9]+):([0-9]+)$ ]]; then
    hours=$((10#${BASH_REMATCH[2]:-0} * 24 + 10#${BASH_REMATCH[4]:-0}))
    seconds=$(((hours * 60 + 10#${BASH_REMATCH[5]}) * 60 + 10#${BASH_REMATCH[6]}))
    budget=(--set "checkpoint.stop_after=$((seconds * 9 / 10))")
fi

"${launch[@]}" "$python" -m dibc_mpi run "$config" ${budget[@]+"${budget[@]}"} "${@:2}" &
run=$!
ended_by_slurm=false
trap 'interrupted=true; kill -USR1 "$run" || true' USR1
# SIGTERM is a cancellation, which must stand, or a pre-emption, which Slurm requeues by itself.
trap 'interrupted=true; ended_by_slurm=true' TERM

interrupted=true
while $interrupted; do  # a trapped signal cuts `wait` short
    interrupted=false status=0
    wait "$run" || status=$?
done

if ((status == 75)) && ! $ended_by_slurm && ((${SLURM_RESTART_COUNT:-0} < most_restarts)); then
    echo "Requeueing job $SLURM_JOB_ID."
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
