#!/usr/bin/env bash
# Rolls a library's version out to its hosts, or retires an old one.
#
#   deploy.sh LIBRARY HOSTS FOLDER
#   deploy.sh --retire LIBRARY HOSTS FOLDER     LIBRARY is the old version's folder, or its id
#
# A line of HOSTS is a server's number and its host. On that host, FOLDER gets server-I.ID.shard for each
# version. The newest is also server-I.shard, beside its library.json. `privmul serve-compute FOLDER`
# serves them all. A shard appears only once it has passed `privmul audit` there.
#
# $SSH is the command that reaches a host, and $PRIVMUL the tool's path on the hosts. Both ends need rsync.
# $RSYNC_FLAGS has further flags for it. --retire keeps a version that no later one seems to replace, unless FORCE=1.
set -euo pipefail

fail() { echo "deploy.sh: $*" >&2; exit 1; }

action=roll_out
if [ "${1:-}" = --retire ]; then action=retire && shift; fi
[ $# = 3 ] || { echo "usage: deploy.sh [--retire] LIBRARY HOSTS FOLDER" >&2; exit 2; }
library=${1%/library.json} hosts=$2 folder=$3
# A host that does not answer fails, so that the others get their turn.
ssh=${SSH:-ssh -o ConnectTimeout=20 -o ServerAliveInterval=20}

force=
if [ "${FORCE:-}" = 1 ]; then force=1; fi

case $folder in
  '~' | '~/'*) folder=.${folder#'~'} ;;
  '~'*) fail "$folder: another account's home cannot be looked up; give the folder's full path" ;;
esac

# A word that is no flag belongs to a value before it, as in --rsync-path=sudo rsync.
rsync_flags=()
read -ra words <<< "${RSYNC_FLAGS:-}"
for word in "${words[@]}"; do
  if [[ $word != -* && ${#rsync_flags[@]} -gt 0 && ${rsync_flags[-1]} == *=* ]]; then
    rsync_flags[-1]+=" $word"
  else
    rsync_flags+=("$word")
  fi
done

# This runs here and on the hosts.
id_of() { grep -o '"id": *"[0-9a-f]*"' "$1" | head -n 1 | grep -o '[0-9a-f]\{32\}'; }

# These ask a shard itself, since the library.json beside it may be another library's.
describe() { privmul inspect --json --no-values "$1" < /dev/null; }
# An index's pages come first in its shard, under an id of their own.
version_in() { describe "$1" | tail -n 1 | id_of -; }
names_in() { describe "$1" | grep -o '"name":"[^"]*"' | sort -u; }

if [ $action = retire ] && [[ $library =~ ^[0-9a-f]{32}$ ]]; then
  id=$library
else
  id=$(id_of "$library/library.json") || fail "$library has no library.json with an id; name a library's folder"
fi

# Every line is checked before any host is touched.
[ -r "$hosts" ] || fail "cannot read $hosts; check the path"
declare -A host_of=() server_on=()
servers=() number=0
while IFS= read -r line || [ -n "$line" ]; do
  number=$((number + 1)) line=${line#$'\xef\xbb\xbf'}
  line=${line%$'\r'}
  read -r server host rest <<< "${line%%#*}"
  [ -n "$server" ] || continue
  place="$hosts, line $number"
  [[ $server =~ ^[0-9]{1,9}$ && $host == [!-]* && -z $rest ]] || fail "$place: write a server's number and its host, as in: 3 admin@clinic-c"
  server=$((10#$server))
  [ -z "${host_of[$server]:-}" ] || fail "$place: server $server is listed twice; keep one line for it"
  [ $action = retire ] || [ -f "$library/server-$server.shard" ] || fail "$place: there is no $library/server-$server.shard; check the number"
  [ -z "${server_on[${host##*@}]:-}" ] ||
    echo "deploy.sh: warning: $place: this host is also server ${server_on[${host##*@}]}, and counts against --collude for each" >&2
  host_of[$server]=$host server_on[${host##*@}]=$server servers+=("$server")
done < "$hosts"
[ ${#servers[@]} -gt 0 ] || fail "$hosts lists no host; write lines such as: 3 admin@clinic-c"

# Runs the script on standard input in `sh` on the host, whatever its login shell is.
on_host() {
  local quote="'\\''"
  {
    echo "set -eu; umask 022; folder='${folder//\'/"$quote"}' name=server-$server id=$id force=$force"
    echo "privmul() { command ${PRIVMUL:-privmul} \"\$@\"; }"
    declare -f id_of describe version_in names_in
    cat
  } | $ssh "$host" sh
}

roll_out() {
  on_host << 'END' || return
    mkdir -p "$folder/.incoming-$name"; cd "$folder"
    if [ -f "$name.shard" ]; then
      # The present version stays under its id, and is what rsync sends the differences from.
      if old=$(version_in "$name.shard"); then [ -e "$name.$old.shard" ] || ln "$name.shard" "$name.$old.shard"; fi
    fi
    # rsync may be told to write in place, so it must find no link to a shard that is served.
    find ".incoming-$name" -type f -links +1 -exec rm {} +
END
  # An IPv6 address goes in brackets here, and not for ssh.
  local address=$host
  if [[ $host == *:* ]]; then address=${host%"${host##*@}"}[${host##*@}]; fi
  rsync --rsh "$ssh" --protect-args --ignore-times --no-whole-file --copy-links --perms --chmod=F644 --copy-dest=.. "${rsync_flags[@]}" \
    "$(realpath -s "$library")"/{library.json,"server-$server.shard"} "$address:$folder/.incoming-server-$server/" || return
  on_host << 'END'
    cd "$folder/.incoming-$name"
    trap 'cd ..; rm -r ".incoming-$name"' EXIT
    privmul --quiet audit "$name.shard" --library library.json < /dev/null
    side_of() { grep -o '"side": *"[a-z]*"' "$1" | tr -d ' '; }
    if [ -f ../library.json ] && old=$(side_of ../library.json) && [ -n "$old" ] && [ "$old" != "$(side_of library.json)" ]; then
      echo "$folder has a library of the other side; give a left-hand library a folder of its own" >&2; exit 1
    fi
    sync "$name.shard" library.json
    ln "$name.shard" copy; mv -f copy "../$name.$id.shard"
    mv -f "$name.shard" library.json ..
END
}

retire() {
  on_host << 'END'
    cd "$folder"
    newest=$(id_of library.json) || { echo "$folder has no sound library.json; roll out the newest version again" >&2; exit 1; }
    [ ! -f "$name.shard" ] || newest=$(version_in "$name.shard") || true
    if [ "$newest" = "$id" ]; then
      echo "version $id is the newest here; roll out another first" >&2; exit 1
    fi
    [ -e "$name.$id.shard" ] || { echo "version $id was not here" >&2; exit 0; }
    has_successor() {
      for later in "$name".*.shard; do
        [ "$later" -nt "$name.$id.shard" ] || continue
        if { names_in "$later"; names_in "$name.$id.shard"; } | sort | uniq -d | grep -q .; then return; fi
      done
      return 1
    }
    if [ -z "$force" ] && ! has_successor; then
      echo "no later shard here has a matrix with a name of $id, so that may be another library's newest version; set FORCE=1 to remove it anyway" >&2; exit 1
    fi
    rm -f "$name.$id.shard"
END
}

act() { if [ $action = retire ]; then retire; else roll_out; fi; }

# One host's failure stops no other.
failed=() status=0
for server in "${servers[@]}"; do
  host=${host_of[$server]}
  if act; then
    echo "server $server ($host): ${action/_/ } $id: done"
  else
    status=$? && failed+=("$server ($host)")
  fi
done
if [ "$status" != 0 ]; then
  echo "deploy.sh: FAILED on server ${failed[*]}; what they served is unchanged. Mend that, and run this again" >&2
fi
exit "$status"
