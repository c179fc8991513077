# shellcheck shell=bash
# Shared by the examples: sets $root and $PRIVMUL, building the tool unless $PRIVMUL names one.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
if [ -z "${PRIVMUL:-}" ]; then
  (cd "$root" && cargo build --release)
  PRIVMUL=$(cd "$root" && cd "${CARGO_TARGET_DIR:-target}" && pwd)/release/privmul
fi
export PRIVMUL
clinic=$root/testdata/clinic

privmul() { command "$PRIVMUL" "$@"; }

# Moves to a folder that is removed at the end.
enter_scratch() {
  scratch=$(mktemp -d)
  trap 'rm -rf "$scratch"' EXIT
  cd "$scratch"
}

# Stores the clinic's models on eight servers, and writes a query for each.
prepare_queries() {
  privmul --quiet store "$clinic/models" -n 8 -k 2 -o lib
  privmul query --library lib --pick logistic --matrix "$clinic/patients.csv" --check --ticket ticket -o q
}
