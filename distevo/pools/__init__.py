"""Where evaluations run: on Ray actors, in Slurm jobs, in this process, or on a simulated clock."""
