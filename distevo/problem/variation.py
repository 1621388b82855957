"""What is built and used differs from its nominal design. This module says by how much, and draws such inputs."""

import numpy as np

from distevo.problem.space import Space
from distevo.problem.variables import Real, Uncertain
from distevo.support.arrays import Array

LEAST_SHARE = 1e-3  # of its nominal value, below which a logarithmic variable is never built


class Variation:
    """The variation of a space is that of its variables with a scatter, and of its `Uncertain` ones.

    Each has a standard normal score, and they are independent. A design is nominal where all the scores are zero.
    """

    def __init__(self, space: Space) -> None:
        self._space, variables = space, enumerate(space.variables)
        self._variables = {i: v for i, v in variables if isinstance(v, Uncertain) or getattr(v, "scatter", None)}
        self.indices = list(self._variables)
        self.names = [space.names[index] for index in self.indices]
        self.uncertain = {i: v.distribution for i, v in self._variables.items() if isinstance(v, Uncertain)}
        self.constants = [index for index in self.indices if space.lowest[index] == space.highest[index]]
        self._nominal = space.lowest[self.constants]

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def fewest_samples(self) -> int:
        """Count the samples that it takes to show the effects of the `constants`, which no nominal design does."""
        return len(self.constants) + 1 if self.constants else 0

    def is_shown_by(self, vectors: Array) -> bool:
        return bool(((vectors[:, self.constants] != self._nominal).sum(axis=0) >= self.fewest_samples).all())

    def drawn(self, vectors: Array, places: Array) -> Array:
        """Return the vectors with each uncertain variable at its place, from -1 to 1, in its distribution."""
        for (index, distribution), column in zip(self.uncertain.items(), places.T, strict=False):
            vectors[:, index] = distribution.at_shares((column + 1) / 2)
        return vectors

    def built(self, designs: Array, scores: Array) -> Array:
        """Return the vector of each design at each row of scores, shaped (designs, rows, variables)."""
        vectors = np.repeat(designs[:, None], len(scores), axis=1)
        for (index, variable), column in zip(self._variables.items(), scores.T, strict=True):
            assert isinstance(variable, Real)
            if isinstance(variable, Uncertain):
                vectors[..., index] = variable.distribution.at(column)
            else:
                least = LEAST_SHARE * designs[:, [index]] if variable.log else -np.inf
                vectors[..., index] = np.maximum(designs[:, [index]] + (variable.scatter or 0) * column, least)
        return self._space.settled(vectors.reshape(-1, vectors.shape[-1])).reshape(vectors.shape)
