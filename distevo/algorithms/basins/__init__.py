"""How "auto" finds a better basin than the one that its population is in. See docs/auto.md."""
