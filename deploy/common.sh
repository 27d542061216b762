# shellcheck shell=bash
# What local.sh and slurm.sbatch share. They set $deploy, and $scratch to a new private folder.
: "${deploy:?}" "${scratch:?}"

scheduler_pid=
workers_pid=
watcher_pid=
no_web_pages=(--no-dashboard --dashboard-address 127.0.0.1:0)
# Workers may be slow to start. Either dkmed or the scheduler could give up on them.
export DASK_DKMED__WAIT=${DASK_DKMED__WAIT:-30m}
export DASK_DISTRIBUTED__SCHEDULER__NO_WORKERS_TIMEOUT=${DASK_DISTRIBUTED__SCHEDULER__NO_WORKERS_TIMEOUT:-$DASK_DKMED__WAIT}
export DASK_LOGGING__DISTRIBUTED=${DASK_LOGGING__DISTRIBUTED:-warning}

stop_cluster() {
    if [[ $watcher_pid ]]; then
        kill "$watcher_pid" 2>/dev/null || true
        python "$deploy/dismiss.py" "$address" "$workers_pid" 2>/dev/null || true
    fi
    # Workers go first, or they would complain of a lost scheduler.
    for pid in $watcher_pid $workers_pid $scheduler_pid; do
        kill "$pid" 2>/dev/null || true
        wait "$pid" 2>/dev/null || true
    done
    rm -rf -- "$scratch"
}
trap stop_cluster EXIT

# Starts a scheduler on a free port, with the options given, and sets $address.
start_scheduler() {
    local file=$scratch/scheduler.json deadline=$((SECONDS + 120))
    dask scheduler --port 0 --scheduler-file "$file" "${no_web_pages[@]}" "$@" >&2 &
    scheduler_pid=$!
    address=
    until [[ $address ]]; do
        if ! kill -0 "$scheduler_pid" 2>/dev/null || ((SECONDS > deadline)); then
            echo "The Dask scheduler did not start; see its messages above." >&2
            exit 1
        fi
        sleep 0.2
        if [[ -f $file ]]; then
            address=$(sed -n 's/^  "address": "\(.*\)".*/\1/p' "$file")
        fi
    done
    echo "Scheduler at $address" >&2
}

# Runs `dkmed fit` with the arguments given. Workers that have ended are not worth waiting for.
run_fit() {
    local file=$scratch/fit.pid
    {
        while kill -0 "$workers_pid" 2>/dev/null || [[ ! -s $file ]]; do sleep 1; done
        echo "The Dask workers have ended; see their messages above." >&2
        kill "$(<"$file")"
    } >&2 &
    watcher_pid=$!
    sh -c 'echo $$ >"$0" && exec "$@"' "$file" dkmed fit "$@" --scheduler "$address"
}
