#!/usr/bin/env bash
# Runs the toy study's Lorenz experiment and a season of departures through the profile, on a one-node SLURM on
# loopback, and compares them with local runs. Then it kills a controller, and looks at what becomes of its job.
set -euo pipefail
cd "$(dirname "$0")/../.."
export PATH="$PWD/.venv/bin:$PATH:/usr/sbin"
checkout=$PWD
config=/etc/slurm/slurm.conf  # job steps drop SLURM_CONF, so it has to be here

refuse() {
    echo "test-slurm: $1" >&2
    exit 2
}

for own in "$config" /etc/slurm-llnl/slurm.conf /run/slurm/conf/slurm.conf "${SLURM_CONF:-}"; do
    if [[ -e $own || -L $own ]]; then
        refuse "this machine has a SLURM config of its own, $own. Run the test on another machine."
    fi
done
[[ -z ${SLURM_CONF_SERVER:-} ]] || refuse "SLURM_CONF_SERVER is set, so this machine belongs to a cluster."
[[ $EUID == 0 ]] || refuse "needs root, to write $config and start the daemons."

# SLURM listens on the address of the host's name. If that is not loopback, the test takes a name of its own.
if [[ $(getent ahostsv4 "$(hostname)") != 127.* ]]; then
    if [[ $(hostname) == localhost ]] || ! unshare --uts true; then
        refuse "the name $(hostname) does not resolve to loopback. Map it to 127.0.0.1 in /etc/hosts."
    fi
    exec unshare --uts sh -c 'hostname localhost && exec tests/slurm/run.sh'
fi

work=$(mktemp -d)
chmod 755 "$work"  # munge wants its socket's folder open to all
written=()
daemons=()

clean_up() {
    local status=$?
    set +e
    trap '' INT TERM
    if ((status)); then tail -n 15 "$work"/*.log "$work"/study/.snakemake/slurm_logs/*/{,*/}*.log 2>/dev/null; fi
    if ((${#daemons[@]})); then
        timeout 10 scancel --partition test 2>/dev/null
        for _ in {1..20}; do
            [[ -n $(timeout 5 squeue --noheader 2>/dev/null) ]] || break
            sleep 1
        done
        for pid in "${daemons[@]}"; do
            kill "$pid" 2>/dev/null
            wait "$pid"
        done
    fi
    rm -rf "$work" "${written[@]}"
    exit "$status"
}
trap clean_up EXIT
trap 'exit 130' INT TERM

if ! hash slurmctld slurmd sbatch munged 2>/dev/null; then
    # Debian starts the daemons that it installs, unless a policy forbids it, and enables them for the next boot.
    policy=/usr/sbin/policy-rc.d
    if [[ ! -e $policy ]]; then
        written+=("$policy")
        printf '#!/bin/sh\nexit 101\n' >"$policy"
        chmod +x "$policy"
    fi
    permission=0
    "$policy" munge start || permission=$?
    [[ $permission == 101 ]] || refuse "$policy lets new daemons start. Install slurm-wlm and munge yourself."
    missing=()
    for daemon in slurmctld slurmd munged; do
        hash "$daemon" 2>/dev/null || missing+=("${daemon/munged/munge}")
    done
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends slurm-client "${missing[@]}" >/dev/null
    for service in "${missing[@]}"; do
        update-rc.d "$service" disable
    done
fi

read -r controller_port node_port < <(python -c '
import socket
sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(one.getsockname()[1] for one in sockets))')
cores=$(nproc)
host=$(hostname -s)
mkdir "$work"/{state,spool,study}
(set -o noclobber && : >"$config")
written+=("$config")
cat >"$config" <<CONFIG
ClusterName=obscov
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthInfo=socket=$work/munge.socket
SlurmUser=root
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
SlurmctldLogFile=$work/slurmctld.log
SlurmdLogFile=$work/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
MinJobAge=86400
NodeName=$host NodeAddr=127.0.0.1 CPUs=$cores RealMemory=$(awk '/MemTotal/ {print int($2 / 1024)}' /proc/meminfo)
PartitionName=test Nodes=$host Default=YES MaxTime=INFINITE State=UP
CONFIG

start() {
    setsid "$@" </dev/null >"$work/$1.output.log" 2>&1 &
    daemons=("$!" "${daemons[@]}")  # they are stopped in the opposite order
}

await() {
    for _ in {1..180}; do
        if "$@"; then return; fi
        sleep 0.5
    done
    refuse "waited in vain for: $*"
}

node_is_idle() { [[ $(sinfo --noheader --format %t 2>/dev/null) == idle ]]; }

(umask 077 && head -c 128 /dev/urandom >"$work/munge.key")
start munged --foreground --key-file "$work/munge.key" --socket "$work/munge.socket" \
    --pid-file "$work/munged.pid" --seed-file "$work/munge.seed"
await test -S "$work/munge.socket"
start slurmctld -D
start slurmd -D
await node_is_idle

slurm=(--profile "$checkout/workflow/profiles/slurm" --cores "$cores" --retries 0 --slurm-status-command squeue
    --slurm-no-account --slurm-init-seconds-before-status-checks 1 --seconds-between-status-checks 1)

# The local run to compare with. A dry run takes no lease, so `make test` can use a finished one at the same time.
toy=("$checkout/config/test.yaml" "$checkout/tests/workflow/fewer.yaml")
if [[ $(snakemake --cores "$cores" --dry-run --configfile "${toy[@]}" 2>&1) != *"Nothing to be done"* ]]; then
    snakemake --cores "$cores" --quiet all --configfile "${toy[@]}"
fi

# On top of the profile's groups, the middle of the study is grouped too, as its toy jobs take seconds.
middle=({estimate_covariance,assimilate,estimate_floor,time_estimators,tune_method}=middle)
(cd "$work/study" && timeout --foreground 1200 snakemake lorenz --snakefile "$checkout/Snakefile" --quiet rules \
    "${slurm[@]}" --groups "${middle[@]}" --group-components data=100 middle=100 summary=100 --configfile "${toy[@]}")

# A user's own method and network, from a folder of their own.
cp -r examples/own_method "$work/own"
fewer="estimators: {gru: {training: {epochs: 0}}, d05: null, detrend: null, prior_mean: null}"
(cd "$work/own" && timeout --foreground 600 snakemake table_estimation --quiet rules "${slurm[@]}" --groups "${middle[@]}" \
    --group-components data=100 middle=100 summary=100 --config "experiments={lorenz: {samples: {test: 20}, $fewer}}")
[[ $(cut -d, -f2 "$work/own/results/contest/tables/estimation.csv" | uniq | xargs) == "method differences gru" ]]

# A season of departures, through the same profile.
python examples/write_departures.py "$work/departures"
(cd "$work/study" && timeout --foreground 600 snakemake --snakefile "$checkout/workflow/season.smk" --quiet rules \
    "${slurm[@]}" --config files="$work/departures/gsi/*.202403010*")
obscov desroziers "$work"/departures/gsi/*.202403010* -o "$work/local.nc" >/dev/null 2>&1
python -c 'import sys, xarray as xr; xr.testing.assert_allclose(*map(xr.load_dataset, sys.argv[1:]))' \
    "$work/study/results/season/R.nc" "$work/local.nc"

squeue --states all --format '%.4i %.10T %.5C %.8m %.11l %.7M %k'
[[ $(squeue --noheader --states all --format %T | sort -u) == COMPLETED ]]
python tests/slurm/compare.py results/test "$work/study/results/test"
again=$(cd "$work/study" && snakemake lorenz --snakefile "$checkout/Snakefile" --dry-run \
    --configfile "${toy[@]}" 2>&1)
[[ $again == *"Nothing to be done"* ]] || refuse "a second run would repeat jobs: $again"

# A controller is killed while its job is about to write, and the next one has another seed.
mkdir "$work/orphan" && cd "$work/orphan"
observations=results/test/data/lorenz/observations.nc
submit=(snakemake "$observations" --snakefile "$checkout/Snakefile" --quiet rules "${slurm[@]}" --configfile "${toy[@]}")
printf "observations hold" >kill_at
PYTHONPATH=$checkout/tests/workflow/hooks "${submit[@]}" >"$work/killed.log" 2>&1 &
controller=$!
daemons=("$controller" "${daemons[@]}")
await test -e held
orphan=$(squeue --noheader --format %i)
second=$(timeout --foreground 60 "${submit[@]}" 2>&1 || true)
[[ $second == *"results/test is in use by process $controller "* ]] || refuse "a live run lost its lease: $second"
kill -KILL "$controller"
wait "$controller" 2>/dev/null || true
daemons=("${daemons[@]:1}")
timeout --foreground 300 "${submit[@]}" --config seed=7
[[ $(squeue --noheader --states all --jobs "$orphan" --format %T) =~ CANCELLED|FAILED ]] || refuse "the orphan lives on."
python -c 'import sys, netCDF4; assert netCDF4.Dataset(sys.argv[1]).seed == 7' "$observations"

# Had the orphan written after all, its file would not be accepted.
cp "$checkout/$observations" "$observations"
again=$(snakemake "$observations" --snakefile "$checkout/Snakefile" --dry-run --configfile "${toy[@]}" --config seed=7 2>&1)
[[ $again == *"Forced execution"* ]] || refuse "a result with other settings was accepted: $again"
echo "test-slurm: passed"
