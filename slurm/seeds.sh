#!/bin/bash
# One array task for each seed. Pool the results when all have ended.
#
#     sbatch --array=1-8 seeds.sh job.toml [options of hpcspin run]
#     hpcspin merge job-seed*.h5 -o job.h5

#SBATCH --job-name=hpcspin
#SBATCH --array=1-8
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

name=$(basename "${1:?give a job file}" .toml)
srun hpcspin run "$@" --set "sampling.seed=$SLURM_ARRAY_TASK_ID" -o "$name-seed$SLURM_ARRAY_TASK_ID.h5"
