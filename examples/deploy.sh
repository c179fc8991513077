#!/usr/bin/env bash
# Copies each shard to its host, and puts it in place only if it matches the manifest there.
# Usage: deploy.sh LIBRARY HOSTS FOLDER, where a line of HOSTS is a server's number and its host.
# $SSH is the command that reaches a host, and $PRIVMUL the tool's path on the hosts.
set -euo pipefail
library=$1 hosts=$2 folder=$(printf %q "$3")

while read -r server host; do
  case $server in '' | '#'*) continue ;; esac
  shard=server-$((server)).shard
  tar -C "$library" -cf - library.json "$shard" | ${SSH:-ssh} "$host" "
    set -e; mkdir -p $folder/incoming; cd $folder/incoming; tar -xof -
    ${PRIVMUL:-privmul} audit $shard --library library.json
    mv $shard library.json ..; cd ..; rmdir incoming"
done < "$hosts"
