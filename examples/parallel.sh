#!/usr/bin/env bash
# The server phase under GNU parallel, which stops the stragglers once seven have answered.
# Whoever runs such a cluster sees every share: this is for studying coded computing, not for privacy.
# shellcheck source=examples/common.sh
. "$(dirname "$0")/common.sh"
enter_scratch
prepare_queries

# With --sshlogin and a shared folder, the same line spreads over machines.
parallel --jobs 8 --halt now,success=7 --quote \
  "$PRIVMUL" serve-compute 'lib/server-{}.shard' --query 'q/server-{}.query' -o '{}.response' ::: {1..8}

privmul decode --ticket ticket ./*.response | head -n 4
