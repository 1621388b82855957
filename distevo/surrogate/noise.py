"""The best trial of a noisy run, which is seldom the one with the best value."""

from contextlib import suppress

import numpy as np

from distevo.space import Space
from distevo.surrogate.metric import Features
from distevo.surrogate.process import Process, first_settings
from distevo.trial import Trial, values_of

NEIGHBOURS = 300
STEPS = 12


def best_despite_noise(trials: list[Trial], space: Space, maximize: bool) -> tuple[Trial, float]:
    """The trial that a smoothing model is surest of, and that model's estimate of its value."""
    sign = -1 if maximize else 1
    values = sign * np.array([trial.value for trial in trials], dtype=float)
    ranking = values.argsort(kind="stable")
    with suppress(np.linalg.LinAlgError, FloatingPointError), np.errstate(all="raise", under="ignore"):
        if len(trials) >= 20:
            features = Features(space)(space.encode(values_of(trials, space)))
            leaders = features[ranking[: min(NEIGHBOURS, len(trials) // 2)]]
            placed = (features - np.median(leaders, axis=0)) / (leaders.std(axis=0) + 1e-12)
            distances = np.linalg.norm(np.clip(placed, -1e6, 1e6), axis=1)
            # Chosen by place and not by value, or the estimate would inherit the luck.
            near = distances.argsort(kind="stable")[: min(NEIGHBOURS, len(trials) * 3 // 4)]
            placed, mean = placed[near] / (np.median(distances[near]) or 1), values[near].mean()
            targets, settings = values[near, None] - mean, first_settings(noisy=True)
            for _ in range(STEPS):
                process = Process(placed, settings)
                weights = process.solve(targets)[0]
                variance = (weights * targets).mean(axis=0)
                gradient = process.likelihood_gradient(weights, variance, full=False)[1]
                settings = process.stepped_settings(3 * gradient, noisy=True, rate=0.7)
            predicted, doubt = process.predict_with_doubt(placed, weights)
            chosen = (predicted[:, 0] + np.sqrt(variance) * doubt).argmin()
            return trials[near[chosen]], sign * float(predicted[chosen, 0] + mean)
    return trials[ranking[0]], sign * float(values[ranking[0]])
