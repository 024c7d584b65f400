#!/bin/bash
#SBATCH --job-name=gidf-seeds
#SBATCH --array=1-5
#SBATCH --cpus-per-task=4
#SBATCH --time=04:00:00
#
# sbatch job_array.sh EXPERIMENT.toml PARENT_FOLDER
# One run for each seed. Submit it again to carry on, and then: gidf compare PARENT_FOLDER/seed-*
set -eu
experiment=$1 run=$2/seed-$SLURM_ARRAY_TASK_ID

if [ -f "$run/summary.json" ]; then
    exec gidf resume "$run" --max-time 3:50:00
fi
exec gidf optimize "$experiment" --seed "$SLURM_ARRAY_TASK_ID" --out "$run" --max-time 3:50:00
