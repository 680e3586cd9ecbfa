#!/usr/bin/env bash
# Run job.slurm on a Slurm of one node. It must stop in time and requeue itself, then survive a kill.
#
#   check-slurm.sh USER ARGUMENTS...
#
# USER submits the job from the current folder, with sace's ARGUMENTS and with IMAGE as it is set.
# The run must take over 10 s. Needs root, iproute2, munge, slurm-client, slurmctld and slurmd.
set -euo pipefail

# In namespaces of their own the daemons have only the loopback, and they end with this script.
[ $$ = 1 ] || exec unshare --net --uts --pid --mount-proc --fork --kill-child "$0" "$@"
hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # Slurm resolves no name while 127.0.0.1 is the only address.
mount -t tmpfs -o mode=755 none /run
mount -t tmpfs none /dev/shm
mkdir /run/munge /run/slurm

user=$1
shift
export SLURM_CONF=/run/slurm/slurm.conf
cat >$SLURM_CONF <<END
ClusterName=check
SlurmctldHost=localhost
StateSaveLocation=/run/slurm
SlurmdSpoolDir=/run/slurm
ProctrackType=proctrack/linuxproc
# A requeued job waits until its credential has expired.
AuthInfo=cred_expire=10
SchedulerParameters=sched_interval=1
KillWait=0
SlurmdParameters=config_overrides
NodeName=localhost CPUs=2 RealMemory=4096
PartitionName=check Nodes=localhost Default=YES
END
mungekey --keyfile /run/munge/key
munged --key-file /run/munge/key --log-file /run/munge/log --seed-file /run/munge/seed
slurmctld
slurmd

log=slurm.out
job_shows() { [[ $(scontrol show job --oneliner "$job") =~ $1 ]]; }
has_started_twice() { [ "$(grep -c ^mesh: "$log")" = 2 ]; }
wait_until() {
    for _ in $(seq 600); do
        job_shows "JobState=(PENDING|RUNNING|COMPLETING)" && is_active=true || is_active=false
        if "$@"; then return; fi
        $is_active || break
        sleep 0.5
    done
    cat "$log" >&2
    echo "The job never came to this: $*" >&2
    exit 1
}

# The first start has 5 s before its margin begins. Later ones have time to finish.
job=$(MARGIN=295 setpriv --reuid "$user" --regid "$(id -g "$user")" --clear-groups \
    sbatch --parsable --ntasks 2 --time 5 --output "$log" "$(dirname "$0")/job.slurm" "$@")
wait_until job_shows Restarts=1
scontrol update JobId="$job" TimeLimit=15
wait_until has_started_twice
scontrol requeue "$job"  # This kills the ranks, as preemption does.
wait_until job_shows "JobState=COMPLETED .* Restarts=2"
cat "$log"
