#!/usr/bin/env bash
# slurm.sbatch runs this on each node: `dask worker`, sized to what the job has on that node.
set -euo pipefail

threads=${SLURM_CPUS_PER_TASK:-${SLURM_CPUS_ON_NODE:-1}}

# Slurm counts in MiB, and --mem=0 asks for all of the node. Dask would not see the job's cgroup.
memory=$(python -c 'from dkmed.runtime.limits import own_memory_limit as f; print(f() >> 20)')
for granted in "${SLURM_MEM_PER_NODE:-0}" $((${SLURM_MEM_PER_CPU:-0} * threads)); do
    if ((0 < granted && granted < memory)); then
        memory=$granted
    fi
done

# Given a protocol alone, Dask would listen on every address. One leads to the scheduler.
if [[ ! ${DKMED_INTERFACE:-} ]]; then
    scheduler=${1#*://}
    own='import sys; from distributed.utils import get_ip; print(get_ip(sys.argv[1]))'
    set -- "$@" --host "$(python -c "$own" "${scheduler%:*}")"
fi

# A quarter is left over, as the first node also runs the scheduler and dkmed fit.
exec dask worker "$@" --nthreads "$threads" --memory-limit "$((memory * 3 / 4))MiB"
