"""Where evaluations run: on Ray actors, in this process, or on a simulated clock."""
