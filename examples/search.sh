#!/usr/bin/env bash
# Searches WordNet's 117,659 definitions by meaning, on three servers that do not see what is asked.
# Here all three run on this machine, which shows the steps and gives no privacy.
#
# Usage: search.sh [--first COUNT] [PHRASE]      With no phrase, it answers each line that is typed.
#
# It needs Python 3 and Debian's apt, and keeps what it installs and builds in target/wordnet.
# WordNet is by Princeton University, and the embedding is Lee Miller's WordLlama.

# shellcheck source=examples/common.sh
. "$(dirname "$0")/common.sh"
count=()
if [ "${1:-}" = --first ]; then count=("$2") && shift 2; fi
cache=$root/target/wordnet
index=$cache/index${count[*]:+-${count[*]}}
mkdir -p "$cache"

wordnet=/usr/share/wordnet
if [ ! -f $wordnet/data.noun ]; then
  wordnet=$cache$wordnet
  [ -f "$wordnet/data.noun" ] || (cd "$cache" && apt-get download wordnet-base >&2 && dpkg-deb -x wordnet-base_*.deb .)
fi
if ! "$cache/python/bin/pip" show wordllama > /dev/null 2>&1; then
  python3 -m venv "$cache/python"
  "$cache/python/bin/pip" install --quiet numpy safetensors 'tokenizers<0.23' >&2
  "$cache/python/bin/pip" install --quiet --no-deps wordllama >&2
fi
helper() { "$cache/python/bin/python" "$root/examples/wordnet.py" "$@"; }

if [ ! -f "$index/library.json" ]; then
  helper prepare "$wordnet" "$index" "${count[@]}"
  privmul index "$index/vectors.npy" --records "$index/records.txt" -n 3 -k 1 -o "$index"
fi

if [ $# -gt 0 ]; then echo "$*"; else echo "Type a phrase, and then Enter; Ctrl-D ends." >&2 && cat; fi |
  helper embed | privmul search --library "$index" --stream --top 5 | helper show
