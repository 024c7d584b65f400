#!/bin/bash
#SBATCH --job-name=gidf
#SBATCH --nodes=1
#SBATCH --cpus-per-task=8
#SBATCH --time=04:00:00
#
# sbatch single_node.sh EXPERIMENT.toml RUN_FOLDER
# gidf uses the CPUs that Slurm gives it, and stops before the time limit. Submit it again to carry on.
set -eu
experiment=$1 run=$2

if [ -f "$run/summary.json" ]; then
    exec gidf resume "$run" --max-time 3:50:00
fi
exec gidf optimize "$experiment" --out "$run" --max-time 3:50:00
