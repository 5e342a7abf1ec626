#!/bin/bash
# Strong and weak scaling on 1, 2, 4 and so on up to all ranks of the allocation.
# It writes scaling-JOBID.csv and scaling-JOBID.png.
#
#     sbatch scaling.sh [job.toml] [options of hpcspin bench]

#SBATCH --job-name=hpcspin
#SBATCH --ntasks=256
#SBATCH --mem-per-cpu=1G
#SBATCH --time=01:00:00
##SBATCH --partition=NAME --account=NAME  # SITE: remove one # if your site needs these

# SITE: load the MPI module and activate the environment that has hpcspin, unless sbatch inherits both.
# SITE: srun takes your site's default --mpi. If there is none: pmi2 for MPICH and Intel MPI, pmix for Open MPI.
# With pmi2, Intel MPI also needs SLURM's library: export I_MPI_PMI_LIBRARY=/path/to/libpmi2.so
if [[ -z ${SLURM_MPI_TYPE:-} ]] && scontrol show config | grep -Eq '^MpiDefault *= *(none|\(null\))'; then
    export SLURM_MPI_TYPE=pmi2
fi

ranks=("$SLURM_NTASKS")
for ((count = 1; count < SLURM_NTASKS; count *= 2)); do
    ranks+=("$count")
done
hpcspin bench --ranks "${ranks[@]}" --launcher srun --time 45m -o "scaling-$SLURM_JOB_ID" "$@"
