"""The processes that evaluations start: telling them from other people's, ending them, and counting their CPU time."""
