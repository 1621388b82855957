"""A selection decides from their two values whether a child takes its parent's place."""

import math

from numpy.random import Generator


def greedy(child: float, parent: float, temperature: float, rng: Generator) -> bool:
    """Return whether the child is no worse than its parent."""
    return child <= parent


def survival_chance(child: float, parent: float, temperature: float) -> float:
    """Return 1 / (1 + exp((child - parent) / T)): van Deventer's equation 3, whose printed sign favours the worse."""
    if temperature == 0:
        return float(child <= parent)
    return (1 - math.tanh((child - parent) / temperature / 2)) / 2  # the same, and cannot overflow


def boltzmann(child: float, parent: float, temperature: float, rng: Generator) -> bool:
    """Return at random whether the child survives. The higher the temperature, the oftener a worse one does."""
    return rng.random() < survival_chance(child, parent, temperature)


SELECTIONS = {"greedy": greedy, "boltzmann": boltzmann}
