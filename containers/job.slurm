#!/bin/bash
# A job that checkpoints before its time is up, requeues itself, and resumes until it is done:
#
#   sbatch --ntasks 64 job.slurm run problem.toml -o results
#
# The arguments are those of sace. IMAGE names the Apptainer image; set it empty to use the sace
# of the submitting shell's environment. sace stops MARGIN seconds before the time limit.
#SBATCH --job-name=sace
#SBATCH --ntasks=8
#SBATCH --time=04:00:00
#SBATCH --mem-per-cpu=2G
#SBATCH --requeue
#SBATCH --open-mode=append

image=${IMAGE-sace.sif}
container=()
[ -z "$image" ] || container=(apptainer exec --bind "$PWD" --pwd "$PWD" "$image")

# MPICH names its shared memory after the job and the step, and hangs on what killed ranks left
# under that name. Steps count from 0 again after a requeue, so use up the numbers of earlier starts.
for ((i = 0; i < ${SLURM_RESTART_COUNT-0}; i++)); do
    srun --nodes=1 --ntasks=1 true
done

# Slurm's --signal will not do: it reaches every process, and kills the one that mounts the image.
end=$(SLURM_TIME_FORMAT=%s squeue --noheader --jobs "$SLURM_JOB_ID" --format %e)
limit=()
[ "$end" = NONE ] || limit=(--max-time $((end - $(date +%s) - ${MARGIN-120})))

export OPENBLAS_NUM_THREADS=1
srun --mpi=pmi2 --kill-on-bad-exit=0 "${container[@]}" sace "$@" --resume "${limit[@]}"
status=$?

# 75 means stopped with a checkpoint. scancel stops sace likewise, but ends this script first.
if [ $status -eq 75 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
