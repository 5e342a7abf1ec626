#!/bin/bash
# One job that goes back into the queue at each time limit, until it is complete.
# Do not pass --overwrite: every part would start afresh.
#
#     sbatch requeue.sh job.toml [options of hpcspin run]

#SBATCH --job-name=hpcspin
#SBATCH --ntasks=256
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
##SBATCH --partition=NAME --account=NAME  # SITE: remove one # if your site needs these

# SITE: load the MPI module and activate the environment that has hpcspin, unless sbatch inherits both.
# SITE: srun takes your site's default --mpi. If there is none: pmi2 for MPICH and Intel MPI, pmix for Open MPI.
# With pmi2, Intel MPI also needs SLURM's library: export I_MPI_PMI_LIBRARY=/path/to/libpmi2.so
if [[ -z ${SLURM_MPI_TYPE:-} ]] && scontrol show config | grep -Eq '^MpiDefault *= *(none|\(null\))'; then
    export SLURM_MPI_TYPE=pmi2
fi

most_restarts=50

srun hpcspin run "$@"
status=$?

# Only 75 means "stopped early and saved". A cancelled job gives it too, but is no longer running.
if ((status == 75 && ${SLURM_RESTART_COUNT:-0} < most_restarts)) &&
    scontrol show job "$SLURM_JOB_ID" | grep -q JobState=RUNNING; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
