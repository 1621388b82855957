"""Find the lightest beam that holds its limits when it is built, and then build a hundred of them in CalculiX."""

from pathlib import Path

import numpy as np

import distevo

STUDY = Path(__file__).with_name("study.toml")
SCATTER = 0.3  # as in the study

limits = ["prob(stress > 120) <= 0.0001", "prob(sag > 7) <= 0.0001"]
result = distevo.run_study(STUDY, constraints=limits, max_evals=100, run_dir="robust-beam")
print(result)

simulate, rng, broken = distevo.simulator(STUDY), np.random.default_rng(0), 0
for _ in range(100):
    built = simulate({name: rng.normal(result.x[name], SCATTER) for name in ("h1", "h2", "h3", "h4")})
    broken += built["stress"] > 120 or built["sag"] > 7
print(f"Of 100 beams as they would be built, {broken} broke a limit.")
