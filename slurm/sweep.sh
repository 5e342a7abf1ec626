#!/bin/bash
# One array task for each point of a job's [sweep], numbered from 0. `hpcspin check` counts the points.
#
#     sbatch --array=0-11 sweep.sh job.toml [options of hpcspin run]

#SBATCH --job-name=hpcspin
#SBATCH --array=0-2
#SBATCH --ntasks=32
#SBATCH --mem-per-cpu=1G
#SBATCH --time=01:00:00
##SBATCH --partition=NAME --account=NAME  # SITE: remove one # if your site needs these

# SITE: load the MPI module and activate the environment that has hpcspin, unless sbatch inherits both.
export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmi2}  # SITE: pmi2 for MPICH and Intel MPI, pmix for Open MPI

srun hpcspin run "$@" --point "$SLURM_ARRAY_TASK_ID"
