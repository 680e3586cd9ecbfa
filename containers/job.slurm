#!/bin/bash
# A job that checkpoints before its time is up, requeues itself, and resumes until it is done:
#
#   sbatch --ntasks 64 job.slurm run problem.toml -o results
#
# The arguments are those of sace. IMAGE names the Apptainer image; set it empty to use the sace
# of the submitting shell's environment.
#SBATCH --job-name=sace
#SBATCH --ntasks=8
#SBATCH --time=04:00:00
#SBATCH --mem-per-cpu=2G
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

image=${IMAGE-sace.sif}
container=()
[ -z "$image" ] || container=(apptainer exec --bind "$PWD" --pwd "$PWD" "$image")

export OPENBLAS_NUM_THREADS=1
srun --mpi=pmi2 --kill-on-bad-exit=0 "${container[@]}" sace "$@" --resume
status=$?

# 75 means stopped with a checkpoint. scancel stops sace likewise, but ends this script first.
if [ $status -eq 75 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
