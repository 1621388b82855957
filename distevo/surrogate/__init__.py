"""A local model of the objective, which decides among candidates before any is paid for."""
