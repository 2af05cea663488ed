#!/bin/bash
# The paper's full scale. From the repository's folder:
#   sbatch tools/paper/full.sbatch [FLOW_FILE] [options of tools/reproduce]
# Each array index is a replicate. When all have ended, this gathers their results:
#   tools/reproduce --scale full [FLOW_FILE] [the same options]

# ---- Site settings ----
#SBATCH --job-name=dibc-paper
#SBATCH --array=1-10
#SBATCH --ntasks=1
#SBATCH --mem=16G
#SBATCH --time=03:00:00
#SBATCH --output=dibc-%A-%a.log
##SBATCH --account=
##SBATCH --partition=
# module load python
python=${DIBC_PYTHON:-.venv/bin/python}  # `tools/reproduce --help` makes this one
# ---- End of site settings ----

set -euo pipefail
"$python" tools/paper/reproduce.py --scale full --replicate "$SLURM_ARRAY_TASK_ID" "$@"
