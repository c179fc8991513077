#!/usr/bin/env bash
# Scores 569 patients, and then a stored ward, against one of four models, with servers absent.
# Here all eight servers are one machine, which sees everything; docs/deployment.md separates them.
# shellcheck source=examples/common.sh
. "$(dirname "$0")/common.sh"
enter_scratch
ln -s "$clinic"/* .

step() { printf '\n== %s\n' "$1"; }
show() { head -n 6 "$1" && echo "... $(($(wc -l < "$1") - 1)) patients in all"; }

step "Store four models on 8 servers, any 2 of which hold them all"
privmul store models/*.csv -n 8 -k 2 -o lib

step "Score the patients with a secret choice of model; servers 4 and 6 are absent"
privmul query --library lib --pick logistic --matrix patients.csv --check --ticket ticket -o q
for i in 1 2 3 5 7 8; do
  privmul serve-compute lib/server-$i.shard < q/server-$i.query > patients-$i.response
done
privmul decode --ticket ticket patients-*.response -o scores.csv
show scores.csv

step "Store three wards on the same servers"
privmul store wards/*.csv --left-of lib -o wards-lib

# The default strategy needs 7 servers for two stored factors; lookup needs 5.
step "Score a secret choice of ward with a secret choice of model; server 4 is absent"
privmul query --library lib --pick logistic --left-library wards-lib --left-pick east --check --ticket ticket -o q
for i in 1 2 3 5 6 7 8; do
  privmul serve-compute {wards-lib,lib}/server-$i.shard < q/server-$i.query > ward-$i.response
done
privmul decode --ticket ticket ward-*.response -o east.csv
show east.csv

step "The same from precomputed tables; servers 4 and 6 are absent"
privmul query --library lib --pick logistic --left-library wards-lib --left-pick east --strategy lookup --check --ticket ticket -o q
for i in 1 2 3 5 7 8; do
  privmul --quiet precompute {wards-lib,lib}/server-$i.shard -o $i.table
  privmul serve-compute $i.table < q/server-$i.query > lookup-$i.response
done
privmul decode --ticket ticket lookup-*.response -o east.csv
show east.csv
