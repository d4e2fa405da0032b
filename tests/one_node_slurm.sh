#!/usr/bin/env bash
# one_node_slurm.sh COMMAND...: run COMMAND beside a Slurm cluster whose one node is this machine.
# It needs root, and Debian's slurmctld, slurmd, slurm-client and munge. The daemons live in
# namespaces of their own: nothing outside can reach them, and they end with COMMAND.
set -eu
(($$ == 1)) || exec unshare --net --uts --pid --fork --kill-child --mount-proc bash "$0" "$@"

mount -t tmpfs -o mode=755 none /run
state=/run/cluster
mkdir /run/munge $state $state/controller $state/node
hostname one
ip link set lo up
# Slurm and Open MPI want an interface other than the loopback. This one leads nowhere.
ip link add cable type veth peer name loose-end
ip address add 10.9.0.1/24 dev cable
ip link set cable up
ip link set loose-end up
printf '127.0.0.1 localhost\n10.9.0.1 one\n' >$state/hosts
mount --bind $state/hosts /etc/hosts

export SLURM_CONF=$state/slurm.conf
cat >$SLURM_CONF <<END
ClusterName=trial
SlurmctldHost=one
SlurmUser=root
AuthInfo=cred_expire=5
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldLogFile=$state/controller.log
SlurmdLogFile=$state/node.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=1000
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName=one CPUs=2 RealMemory=2000
PartitionName=all Nodes=one Default=YES
END
mungekey --create --keyfile $state/key
munged --key-file $state/key --seed-file $state/seed --log-file $state/munge.log --force
slurmctld
slurmd
for _ in {1..100}; do
    [[ $(sinfo --noheader --format %t) == idle ]] && break
    sleep 0.2
done
"$@"
