#!/bin/bash
# One array task for each point of a job's [sweep], numbered from 0. `hpcspin check` counts the points.
#
#     sbatch --array=0-11 sweep.sh job.toml [options of hpcspin run]
#
# By default SLURM's arrays end at 1,000. POINT_OFFSET is added to each task's number, so points 1000 to 1499 are
#
#     POINT_OFFSET=1000 sbatch --array=0-499 sweep.sh job.toml

#SBATCH --job-name=hpcspin
#SBATCH --array=0-2
#SBATCH --ntasks=32
#SBATCH --mem-per-cpu=1G
#SBATCH --time=01:00:00
##SBATCH --partition=NAME --account=NAME  # SITE: remove one # if your site needs these

# SITE: load the MPI module and activate the environment that has hpcspin, unless sbatch inherits both.
# SITE: srun takes your site's default --mpi. If there is none: pmi2 for MPICH and Intel MPI, pmix for Open MPI.
# With pmi2, Intel MPI also needs SLURM's library: export I_MPI_PMI_LIBRARY=/path/to/libpmi2.so
if [[ -z ${SLURM_MPI_TYPE:-} ]] && scontrol show config | grep -Eq '^MpiDefault *= *(none|\(null\))'; then
    export SLURM_MPI_TYPE=pmi2
fi

srun hpcspin run "$@" --point $((${POINT_OFFSET:-0} + SLURM_ARRAY_TASK_ID))
