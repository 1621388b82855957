"""An outside program as an objective. See docs/simulations.md."""
