"""One Slurm job for each evaluation, with a shared folder in place of any daemon."""
