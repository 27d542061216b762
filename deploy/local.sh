#!/usr/bin/env bash
# Start a Dask cluster on this machine, run one fit on it, and stop it:
#
#   deploy/local.sh DATA -k 100 --out result.zarr [other options of dkmed fit]
#
# DKMED_WORKERS (2), DKMED_THREADS (1) and DKMED_WORKER_MEMORY (auto) size the cluster. It listens
# on 127.0.0.1 only; DKMED_TLS=1 also shuts out this machine's other users.
set -euo pipefail

if (($# == 0)); then
    echo "usage: $0 DATA -k K --out RESULT [other options of dkmed fit]" >&2
    exit 2
fi

deploy=$(dirname -- "${BASH_SOURCE[0]}")
scratch=$(mktemp -d)
# shellcheck source=deploy/common.sh
source "$deploy/common.sh"

protocol=tcp
if [[ ${DKMED_TLS:-0} != 0 ]]; then
    protocol=tls
    "$deploy/make-tls.sh" "$scratch/tls"
    # shellcheck source=/dev/null
    source "$scratch/tls/env.sh"
fi

start_scheduler --protocol "$protocol" --host 127.0.0.1
dask worker "$address" --protocol "$protocol" --host 127.0.0.1 "${no_web_pages[@]}" \
    --nworkers "${DKMED_WORKERS:-2}" --nthreads "${DKMED_THREADS:-1}" \
    --memory-limit "${DKMED_WORKER_MEMORY:-auto}" --local-directory "$scratch" \
    --death-timeout 60 >&2 &
workers_pid=$!

run_fit "$@"
