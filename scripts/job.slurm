#!/usr/bin/env bash
# A run that writes a checkpoint before its time is up, queues itself again, and resumes.
# UNTESTED on a real Slurm cluster. With the environment active:
#     sbatch scripts/job.slurm CASE.toml OUTPUT_FOLDER
#SBATCH --job-name=subdiffx
#SBATCH --nodes=1
#SBATCH --ntasks=16
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -u
case_file=${1:?give the case file} output=${2:?give the output folder}

# With no checkpoint yet, --resume starts from the beginning.
mpirun -n "$SLURM_NTASKS" subdiffx run "$case_file" -o "$output" --resume &
job=$! warned=no
trap 'warned=yes; kill -USR1 "$job"' USR1
# A signal ends `wait` early.
while kill -0 "$job" 2>/dev/null; do wait "$job"; done
wait "$job"
status=$?

if [[ $warned == yes ]] && grep -q '"status": "interrupted"' "$output/summary.json"; then
    exec scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
