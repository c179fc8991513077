#!/bin/sh
# Runs a command once fewer than COUNT others hold a lock in LOCKS, or fails after $PATIENCE seconds.
# As a forced command, it bounds how many connections a server works for at once.
# Usage: at-most.sh COUNT LOCKS COMMAND...
set -eu
count=$1 locks=$2
shift 2
mkdir -p "$locks"
for _ in $(seq $((${PATIENCE:-30} * 10))); do
  for slot in $(seq "$count"); do
    # The command inherits the lock, which goes when it ends, however that happens.
    exec 9> "$locks/$slot"
    status=0
    flock --nonblock --conflict-exit-code 75 9 || status=$?
    if [ $status = 0 ]; then exec "$@"; fi
    if [ $status != 75 ]; then
      echo "at-most.sh: cannot lock $locks/$slot; check that flock is installed, and works on that folder" >&2
      exit $status
    fi
  done
  sleep 0.1
done
echo "this server is busy with $count other connections; try again later" >&2
exit 75
