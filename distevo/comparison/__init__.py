"""`compare`: which of several algorithms is better on a problem."""
