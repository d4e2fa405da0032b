#!/usr/bin/env bash
# two_nodes.sh STATE MPIRUN COMMAND...: run COMMAND on two nodes, "one" and "two", a rank on each.
# Start it under `unshare --net --mount --uts`: the nodes' cable is then their only network.
# Each has its own host name and /dev/shm, and sees its own STATE/NODE as STATE/local.
set -eu
state=$1 mpirun=$2
shift 2

become() {
    hostname "$1"
    mount -t tmpfs none /dev/shm
    mount --bind "$state/$1" "$state/local"
    ip link set lo up
}
export -f become
export state

printf '127.0.0.1 localhost\n10.9.0.1 one\n10.9.0.2 two\n' >"$state/hosts"
mount --bind "$state/hosts" /etc/hosts
coproc node { exec unshare --net --mount --uts bash -ec 'become two; echo up; read -r'; }
two=$node_PID
read -r <&"${node[0]}"
become one

ip link add cable type veth peer name cable netns "$two"
ip address add 10.9.0.1/24 dev cable
ip link set cable up
nsenter -t "$two" --net sh -ec 'ip address add 10.9.0.2/24 dev cable; ip link set cable up'
[[ $# -gt 0 ]] || exit 0

cat >"$state/remote-shell" <<END
#!/bin/sh
while [ "\$1" != two ]; do shift; done
shift
exec nsenter -t $two --net --mount --uts --wd="$PWD" sh -c "\$*"
END
chmod +x "$state/remote-shell"

if "$mpirun" --version 2>&1 | grep -q HYDRA; then
    options=(-launcher rsh -launcher-exec "$state/remote-shell" -hosts "one,two")
else
    options=(--mca plm_rsh_agent "$state/remote-shell" --host "one,two" --bind-to none)
fi
"$mpirun" "${options[@]}" -n 2 "$@"
