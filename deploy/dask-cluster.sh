#!/bin/sh
# Starts a part of a Dask cluster. Each machine needs the same version of erse-engine[dask].
#
#   dask-cluster.sh scheduler [HOST [PORT]]        listens on 127.0.0.1:8786 unless told otherwise
#   dask-cluster.sh worker ADDRESS [PROCESSES]     one process for each core unless told otherwise
#
# Then set ERSE_DASK_ADDRESS=tcp://HOST:PORT. Whoever can reach the scheduler can run code on the
# workers, so keep it on a private network.
set -eu
export OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 MKL_NUM_THREADS=1 DO_NOT_TRACK=1
# Dask opens a web server even without a dashboard, on all interfaces unless told otherwise.
web="--no-dashboard --dashboard-address 127.0.0.1:0"

case "${1:-}" in
scheduler) exec dask scheduler --host "${2:-127.0.0.1}" --port "${3:-8786}" $web ;;
worker) exec dask worker "${2:?give the address of the scheduler}" --nworkers "${3:-$(getconf _NPROCESSORS_ONLN)}" --nthreads 1 $web ;;
*) echo "usage: $0 scheduler [HOST [PORT]] | worker ADDRESS [PROCESSES]" >&2 && exit 2 ;;
esac
