#!/usr/bin/env bash
# A run that writes a checkpoint before its time is up, queues itself again, and resumes.
# With the environment active:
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

run_is() { grep -qs "^  \"status\": \"$1\"" "$output/summary.json"; }

# Slurm sends USR1 to this shell alone. TERM, on scancel or preemption, goes to the ranks too, and
# the shell must outlive them: when it ends, Slurm may kill what is left.
state=running
trap '[[ $state != running ]] || state=warned' USR1
trap 'state=cancelled' TERM

# With no checkpoint yet, --resume starts from the beginning.
mpirun -n "$SLURM_NTASKS" subdiffx run "$case_file" -o "$output" --resume &
job=$!
while kill -0 "$job" 2>/dev/null; do
    # USR1 would kill a run that is still starting.
    if [[ $state == warned ]] && run_is running; then
        state=stopping
        kill -USR1 "$job"
    fi
    sleep 1 &
    wait $!
done
wait "$job"
status=$?

if [[ $state == stopping ]] && run_is interrupted; then
    exec scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
