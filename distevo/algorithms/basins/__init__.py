""" "auto" uses jumps and scouts to find a better basin than the one that its population is in. See docs/auto.md."""
