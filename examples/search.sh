#!/usr/bin/env bash
# Searches WordNet's definitions by meaning, on three servers that do not see what is asked.
# Here all three run on this machine, which shows the steps and gives no privacy.
#
# Usage: search.sh [--all | --first COUNT] [PHRASE]      With no phrase, it answers each line that is typed.
#
# By default it takes the tenth of WordNet that defines acts, feelings and states. Embedding all 117,659
# definitions takes some minutes, once.
#
# It needs Python 3 and Debian's apt, and keeps what it installs and builds in target/wordnet.
# WordNet is by Princeton University, and the model all-MiniLM-L6-v2 is by Sentence Transformers.

# shellcheck source=examples/common.sh
. "$(dirname "$0")/common.sh"
which=some
case ${1:-} in
  --all) which=all && shift ;;
  --first) which=$2 && shift 2 ;;
esac
cache=$root/target/wordnet
folder=$cache/$which
mkdir -p "$cache"

wordnet=/usr/share/wordnet
if [ ! -f $wordnet/data.noun ]; then
  wordnet=$cache$wordnet
  [ -f "$wordnet/data.noun" ] || (cd "$cache" && apt-get download wordnet-base >&2 && dpkg-deb -x wordnet-base_*.deb .)
fi
if ! "$cache/python/bin/pip" show onnxruntime > /dev/null 2>&1; then
  python3 -m venv "$cache/python"
  "$cache/python/bin/pip" install --quiet numpy 'tokenizers>=1,<2' huggingface_hub onnxruntime >&2
fi
helper() { "$cache/python/bin/python" "$root/examples/wordnet.py" "$@"; }

[ -f "$folder/vectors.npy" ] || helper prepare "$wordnet" "$folder" "$which"
privmul index "$folder/vectors.npy" --documents "$folder/documents.jsonl" --id-field id --filter-field part \
  --model all-MiniLM-L6-v2 -n 3 -k 1 -o "$folder/index" --force

if [ $# -gt 0 ]; then echo "$*"; else echo "Type a phrase, and then Enter; Ctrl-D ends." >&2 && cat; fi |
  helper embed | privmul search --library "$folder/index" --stream --top 5 | helper show
