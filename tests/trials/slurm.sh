#!/usr/bin/env bash
# The manual's batch script and dask-jobqueue example under a real one-node SLURM, which runs in a
# network namespace with nothing but loopback. The script is requeued by SLURM's own time signal.
set -euo pipefail

skip() { echo "skipped: $1"; exit 0; }
[[ $EUID == 0 ]] || skip "it needs root"
for tool in ip munged slurmctld slurmd sbatch; do
    command -v $tool >/dev/null || skip "it needs iproute2, munge, slurmctld, slurmd and slurm-client"
done
python -c "import dask_jobqueue" 2>/dev/null || skip "it needs dask-jobqueue"
# In namespaces of its own, everything that it starts ends with it.
[[ $$ == 1 ]] || exec unshare --net --uts --pid --fork --kill-child --mount-proc bash "$0"

root=$(cd "$(dirname "$0")/../.." && pwd) folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder" && chmod 755 . && mkdir state spool
hostname localhost
ip link set lo up
# SLURM's address lookups fail unless some address is not 127.0.0.1.
ip address add 127.0.0.2/8 dev lo

mungekey --create --keyfile munge.key
munged --force --key-file munge.key --socket "$folder/munge" --pid-file munge.pid \
    --log-file munge.log --seed-file munge.seed
export SLURM_CONF=$folder/slurm.conf
cat >slurm.conf <<END
ClusterName=trial
SlurmctldHost=localhost(127.0.0.1)
AuthInfo=socket=$folder/munge,cred_expire=5
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
SlurmctldLogFile=$folder/slurmctld.log
SlurmdLogFile=$folder/slurmd.log
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
MpiDefault=none
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=all Nodes=localhost Default=YES
END
slurmctld
slurmd
wait_until() {
    for _ in $(seq 600); do eval "$1" && return; sleep 1; done
    echo "waited too long for: $1"; tail -n 20 ./*.log slurm-*.out; exit 1
}
wait_until '[[ $(sinfo --noheader --format %T) == idle ]]'

block() { awk "/^\`\`\`$1\$/ {on=1; next} on && /^\`\`\`/ {exit} on" "$root/docs/hpc.md"; }

# The signal comes five minutes before the limit, so at the first check after the job has started.
block bash | sed 's/ib0/lo/; s/--ntasks=33/--ntasks=3/; s/--time=04:00:00/--time=00:05:00/' >job.sh
cp "$root/nestedsp/examples/pension.py" .
command=(sample pension.py --max-scenarios 100 --validate 4000 --validation-scenarios 50)
job=$(MODEL=pension.py sbatch --parsable job.sh "${command[@]}")
wait_until "scontrol show job $job | grep -q 'Restarts=1'"
scontrol update JobId="$job" TimeLimit=60
nestedsp "${command[@]}" --json --quiet --threads 1 >alone.json
wait_until "scontrol show job $job | grep -q 'JobState=\(COMPLETED\|FAILED\|TIMEOUT\)'"
scontrol show job "$job" | grep -o 'JobState=\w*\|Restarts=\w*' | tee state.txt
grep -q COMPLETED state.txt || { tail -n 40 slurm-*.out; exit 1; }
python - "run-$job.json" <<'END'
import json, sys

requeued, alone = (json.load(open(name))["validation"] for name in (sys.argv[1], "alone.json"))
assert requeued == alone, (requeued, alone)
print("the requeued job gives the interval of an unbroken run")
END

cp -r "$root/examples" .
block py | sed 's/ib0/lo/; s/: 16/: 2/g; s/32GB/4GB/' >example.py
python example.py | tee evpi.txt
nestedsp evpi examples/brewery --json --quiet | python -c "
import json, math, sys
assert math.isclose(json.load(sys.stdin)['evpi'], float(open('evpi.txt').read()), rel_tol=1e-4)"
echo passed
