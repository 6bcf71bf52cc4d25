"""Whether an MPI launcher started this process, told without importing MPI."""

import os

# The variables in which launchers give the size of a job and a process's rank.
LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "PMIX_RANK"),
    ("SLURM_STEP_NUM_TASKS", "PMI_RANK"),
)
# Without a process manager, the tasks of a Slurm step are most often separate commands.
PLAIN_SLURM = "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"


def launched() -> tuple[int, int]:
    """The job's size and this process's rank. PDRSIM_MPI=0 or 1 settles any doubt."""
    chosen = {"0": (), "1": (*LAUNCHERS, PLAIN_SLURM)}.get(
        os.environ.get("PDRSIM_MPI", ""), LAUNCHERS
    )
    for size, rank in chosen:
        if os.environ.get(size, "").isdigit() and os.environ.get(rank, "").isdigit():
            return int(os.environ[size]), int(os.environ[rank])
    return 1, 0
