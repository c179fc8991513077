#!/usr/bin/env bash
# The server phase under Open MPI: rank r is server r + 1, and the ranks share a folder.
# Whoever runs such a cluster sees every share: this is for studying coded computing, not for privacy.
# shellcheck source=examples/common.sh
. "$(dirname "$0")/common.sh"
enter_scratch
prepare_queries

# shellcheck disable=SC2016 # Each rank expands these for itself.
mpirun -n 8 --oversubscribe -x PRIVMUL sh -c '
  i=$((OMPI_COMM_WORLD_RANK + 1))
  "$PRIVMUL" --threads 1 serve-compute lib/server-$i.shard --query q/server-$i.query -o $i.response'

privmul decode --ticket ticket ./*.response | head -n 4
