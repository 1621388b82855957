"""`compare` finds out which of several algorithms is better on a problem."""
