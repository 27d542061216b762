#!/usr/bin/env bash
#SBATCH --job-name=dkmed
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --time=08:00:00
#
# One fit, with a worker on each node. Submit it from a folder that every node sees, with dkmed's
# environment active:
#
#   sbatch --mem=32G deploy/slurm.sbatch DATA -k 100 --out result.zarr --checkpoint checkpoint
#
# No memory is asked for above, since Slurm refuses --mem together with --mem-per-cpu.
# DKMED_DEPLOY (./deploy) is this file's folder, since Slurm runs a copy of the file.
# DKMED_INTERFACE names a network interface to use, such as ib0.
set -euo pipefail

deploy=${DKMED_DEPLOY:-deploy}
if [[ ! -f $deploy/common.sh ]]; then
    echo "There is no $deploy/common.sh; set DKMED_DEPLOY to dkmed's deploy folder." >&2
    exit 2
fi
scratch=$(mktemp -d "$PWD/.dkmed-job-XXXXXX")
# shellcheck source=deploy/common.sh
source "$deploy/common.sh"

# The nodes' network is shared with other users, so each job has a key of its own.
"$deploy/make-tls.sh" "$scratch/tls"
# shellcheck source=/dev/null
source "$scratch/tls/env.sh"

network=(--protocol tls)
if [[ ${DKMED_INTERFACE:-} ]]; then
    network+=(--interface "$DKMED_INTERFACE")
    start_scheduler "${network[@]}"
else
    start_scheduler "${network[@]}" --host "$(hostname)"
fi

# With no count of CPUs, Slurm could bind a node's only task to one of them.
cpus=--cpu-bind=none
if [[ ${SLURM_CPUS_PER_TASK:-} ]]; then
    cpus=--cpus-per-task=$SLURM_CPUS_PER_TASK
fi
srun --export=ALL "$cpus" bash "$deploy/slurm-worker.sh" \
    "$address" "${network[@]}" "${no_web_pages[@]}" --death-timeout 120 >&2 &
workers_pid=$!

# Any scratch copy of the input must lie where all nodes see it.
DASK_TEMPORARY_DIRECTORY=$scratch run_fit "$@"
