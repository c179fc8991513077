#!/usr/bin/env bash
# Redraws the paper's figures from their stated settings.
# Usage: figures.sh [FOLDER]     (default: docs/figures)
# shellcheck source=examples/common.sh
. "$(dirname "$0")/common.sh"
folder=${1:-$root/docs/figures}
mkdir -p "$folder"

draw() {
  privmul plan --shape 10000x10000x10000 --svg "$folder/$1.svg" "${@:2}" > /dev/null
  echo "$folder/$1.svg"
}

for n in 50 200; do draw "servers-$n" -n $n -k 6 --matrices 50; done
for k in 12 42; do draw "k-$k" -n 300 -k $k --matrices 50; done
for v in 50 200; do draw "matrices-$v" -n 100 -k 6 --matrices $v; done
draw collusion-own -n 100 -k 6 --matrices 50 --split 3x3 --view collusion
draw collusion-stored -n 100 -k 6 --matrices 50 --left-matrices 50 --split 3x3 --view collusion
