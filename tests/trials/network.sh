#!/usr/bin/env bash
# A scheduler, two workers and a client on four hosts, each a network namespace with files of its
# own, and 1 ms of delay on every link. In each run, one worker is cut off and then brought back.
# The answers must be those of a run without a cluster.
set -euo pipefail

skip() { echo "skipped: $1"; exit 0; }
[[ $EUID == 0 ]] || skip "it needs root"
for tool in ip nft vde_switch wirefilter; do
    command -v $tool >/dev/null || skip "it needs iproute2, nftables, vde-switch and vde-wirefilter"
done

net=nestedsp-$$ folder=$(mktemp -d) outage=12
declare -A number=([scheduler]=1 [steady]=2 [flaky]=3 [client]=4)
cluster=tcp://10.77.0.1:8786
mkdir "$folder/own"

clean_up() {
    for host in "${!number[@]}" switch; do
        ip netns pids "$net-$host" | xargs -r kill -KILL
        ip netns delete "$net-$host"
    done 2>/dev/null
    rm -rf "$folder"
}
trap 'set +e; trap "" TERM INT; clean_up' EXIT

inside() { ip netns exec "$net-$1" "${@:2}"; }

# Each command sees an empty disk of its own as its home, working and temporary folder.
on() {
    inside "$1" env HOME="$folder/own" TMPDIR="$folder/own" \
        sh -c 'mount -t tmpfs own "$HOME" && cd && exec "$@"' - "${@:2}"
}

# host - near bridge - tap - delay - tap - the network's bridge. This works without netem.
connect() {
    local host=$1 n=${number[$1]}
    ip netns add "$net-$host"
    inside switch ip link add "wire$n" type veth peer name eth0 netns "$net-$host"
    inside switch ip link add "near$n" type bridge
    for tap in "in$n" "out$n"; do inside switch ip tuntap add "$tap" mode tap; done
    inside switch ip link set "wire$n" master "near$n" up
    inside switch ip link set "in$n" master "near$n" up
    inside switch ip link set "out$n" master network up
    inside switch ip link set "near$n" up
    inside "$host" ip address add "10.77.0.$n/24" dev eth0
    for link in lo eth0; do inside "$host" ip link set $link up; done
    inside switch vde_switch --daemon --hub --tap "in$n" --sock "$folder/hub$n"
    inside switch setsid -f sh -c "sleep infinity | wirefilter -v $folder/hub$n:tap://out$n -d 1"
} </dev/null >>"$folder/network.log" 2>&1

ask() {
    on client python -c "
from distributed import Client
with Client('$cluster') as client:
    client.wait_for_workers(2, timeout=120)
    print($1)"
}

tasks_of_flaky() {
    ask "sum(client.run(lambda dask_worker: dask_worker.state.executed_count * ('.3:' in dask_worker.address)).values())"
}

solve() {
    on client sh -c 'printf "%s\n" "from nestedsp.examples import pension" "model = pension.model($0)" >model.py
        exec nestedsp "$@" model.py --json' "$@"
}

# trial CUE KEYS MODEL COMMAND...: the outage starts when the run prints CUE.
trial() {
    local cue=$1 keys=$2 log=$folder/run.log
    shift 2
    solve "$@" --quiet >"$folder/alone.json"
    : >"$log"
    solve "$@" --scheduler $cluster >"$folder/cluster.json" 2>"$log" &
    local run=$!
    until grep -q "$cue" "$log"; do kill -0 $run; sleep 0.1; done
    inside flaky nft 'add table inet outage
        add chain inet outage in { type filter hook input priority 0; policy drop; }
        add chain inet outage out { type filter hook output priority 0; policy drop; }'
    sleep $outage
    kill -0 $run || { echo "the run ended before the worker was back"; cat "$log"; exit 1; }
    inside flaky nft delete table inet outage
    local before
    before=$(tasks_of_flaky)
    wait $run || { cat "$log"; exit 1; }
    python - "$folder" "$(($(tasks_of_flaky) - before))" "$2" $keys <<'END'
import json, math, operator, sys
from functools import reduce

folder, tasks, command, *keys = sys.argv[1:]
results = [json.load(open(f"{folder}/{name}.json")) for name in ("alone", "cluster")]
for key in keys:
    alone, cluster = (reduce(operator.getitem, key.split("."), result) for result in results)
    print(f"{command}: {key} is {cluster} on the cluster and {alone} alone")
    assert cluster == alone if command == "sample" else math.isclose(cluster, alone, rel_tol=1e-5)
print(f"{command}: the worker that was cut off ran {tasks} tasks after its return")
assert int(tasks) > 0
END
}

ip netns add "$net-switch"
inside switch ip link add network type bridge
inside switch ip link set network up
for host in "${!number[@]}"; do connect "$host"; done

quietly=(--no-dashboard --dashboard-address 127.0.0.1:0)
on scheduler dask scheduler --host 10.77.0.1 "${quietly[@]}" >"$folder/scheduler.log" 2>&1 &
for host in steady flaky; do
    on $host dask worker $cluster --host "10.77.0.${number[$host]}" --nthreads 1 "${quietly[@]}" \
        >"$folder/$host.log" 2>&1 &
done
disown -a
ask "'a call to the scheduler takes %.1f ms' % (1e3 * min(__import__('timeit').repeat(client.nthreads, number=1, repeat=20)))"

trial '^ *2 ' "objective evpi" "10, 3" evpi
trial 'validation paths' "objective validation.lower.mean validation.upper.mean" 10 \
    sample --max-scenarios 100 --validate 3000 --validation-scenarios 50
echo passed
