#!/usr/bin/env bash
# sbatch docker/estimate.slurm CASE DIR
# Stops two minutes before the time limit, queues itself again, and goes on from what DIR holds.
#SBATCH --job-name=inverse-fem
#SBATCH --ntasks=8
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -u
case_file=${1:?usage: sbatch estimate.slurm CASE DIR}
folder=${2:?usage: sbatch estimate.slurm CASE DIR}
most_restarts=10

# Load the site's modules and activate the environment here.

# USR1 and not TERM: scancel sends TERM, and a cancelled job must not come back.
out_of_time=false
trap 'out_of_time=true; kill -TERM "$job"' USR1

# With a site's own MPI, srun may take the place of mpirun.
mpirun -n "$SLURM_NTASKS" inverse-fem estimate "$case_file" -o "$folder" --resume &
job=$!
wait "$job"
status=$?

if $out_of_time; then
    wait "$job"
    if ((${SLURM_RESTART_COUNT:-0} < most_restarts)); then
        scontrol requeue "$SLURM_JOB_ID"
    else
        echo "not done after $most_restarts restarts. Submit it again, with a longer --time." >&2
    fi
    exit 1
fi
exit "$status"
