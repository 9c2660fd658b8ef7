#!/bin/bash
# One shard for each task of a Slurm array. Activate your environment, then:
#   sbatch --array=0-15 experiments/cluster/array.sbatch 16 results/big experiment=curve_shift
#   socsweep merge results/big/shard-*.nc --out results/big.nc
# Submit any of the indices again, and they go on from their saved chunks.
#SBATCH --job-name=socsweep
#SBATCH --cpus-per-task=2
#SBATCH --mem=2G
#SBATCH --time=01:00:00
#SBATCH --requeue
set -euo pipefail

usage="usage: sbatch --array=0-LAST array.sbatch SHARD_COUNT FOLDER [OVERRIDES]"
count=${1:?$usage}
folder=${2:?$usage}
index=${SLURM_ARRAY_TASK_ID:?$usage}
shift 2

# The name goes through the environment, so that Hydra takes any character in it as text.
export SOCSWEEP_SHARD="$folder/shard-$index.nc"
exec socsweep run "$@" shard.index="$index" shard.count="$count" \
    backend.workers="${SLURM_CPUS_PER_TASK:-1}" 'output=${oc.env:SOCSWEEP_SHARD}'
