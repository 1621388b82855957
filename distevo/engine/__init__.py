"""A run: the master that keeps workers busy, and the state that it shares with ask and tell."""
