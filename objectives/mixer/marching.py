"""Two streams mix down a duct by the parabolised flow equations, which are marched by finite volumes.

Lengths are in duct heights, and speeds in the mean speed. The section is one half of a period of the
teeth, between two planes of symmetry. The walls are frictionless and adiabatic, and the density is constant.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from objectives.network import Array

PRANDTL = 0.7  # turbulent
TOLERANCE, MOST_ITERATIONS = 1e-5, 60


@dataclass(frozen=True)
class Section:
    """A `Section` holds the cell values at one station, with rows up the duct's height.

    Its static pressure is uniform.
    """

    speed: Array
    temperature: Array
    pressure: float

    @property
    def total_pressure(self) -> float:
        """Return the total pressure per unit density, averaged over the mass flow."""
        return self.pressure + float((self.speed**3).sum() / self.speed.sum()) / 2


class Duct:
    """A `Duct` marches the flow from an inlet section to the outlet, on one grid of cells."""

    def __init__(self, shape: tuple[int, int], span: float) -> None:
        self._shape = shape
        self._dy, self._dz = 1 / shape[0], span / shape[1]
        self._still = np.zeros((shape[0] - 1, shape[1])), np.zeros((shape[0], shape[1] - 1))
        laplacian = self._bands(np.zeros(shape), self._still, 1.0)[: shape[1] + 1]
        laplacian[-1, 0] *= 2  # fixes the potential's free constant
        self._poisson = linalg.cholesky_banded(laplacian)

    def march(self, inlet: Section, stations: Array, viscosity: Callable[[Array], float]) -> Section:
        section, cross = inlet, self._still
        for length in np.diff(stations):
            section, cross = self._step(section, cross, length, viscosity(section.speed))
        return section

    def _step(
        self, before: Section, cross: tuple[Array, Array], length: float, viscosity: float
    ) -> tuple[Section, tuple[Array, Array]]:
        """Take one implicit step, iterating the speed and the cross flow that continuity asks for until they agree."""
        inertia, speed = before.speed / length, before.speed
        for _ in range(MOST_ITERATIONS):
            coasting, response = self._solve(inertia, cross, viscosity, inertia * before.speed, np.ones(self._shape))
            gradient = (coasting.sum() - before.speed.sum()) / response.sum()  # keeps the mass flow
            speed, previous = coasting - gradient * response, speed
            cross = self._cross_flow((speed - before.speed) / length)
            if np.abs(speed - previous).max() < TOLERANCE:
                break
        else:
            raise ArithmeticError("the flow did not converge: the two speeds differ too much")
        (temperature,) = self._solve(inertia, cross, viscosity / PRANDTL, inertia * before.temperature)
        return Section(speed, temperature, before.pressure + gradient * length), cross

    def _cross_flow(self, acceleration: Array) -> tuple[Array, Array]:
        """Return the irrotational flow across the faces that feeds the cells which speed up."""
        potential = linalg.cho_solve_banded((self._poisson, False), acceleration.ravel()).reshape(self._shape)
        return np.diff(potential, axis=0) / self._dy, np.diff(potential, axis=1) / self._dz

    def _solve(self, inertia: Array, cross: tuple[Array, Array], diffusivity: float, *sources: Array) -> Array:
        bands, width = self._bands(inertia, cross, diffusivity), self._shape[1]
        right = np.column_stack([source.ravel() for source in sources])
        return np.asarray(
            linalg.solve_banded((width, width), bands, right, check_finite=False).T.reshape(-1, *self._shape)
        )

    def _bands(self, inertia: Array, cross: tuple[Array, Array], diffusivity: float) -> Array:
        """Return the matrix of inertia + convection - diffusion, in LAPACK's banded form."""
        width = self._shape[1]
        bands = np.zeros((2 * width + 1, *self._shape))
        bands[width] = inertia
        every, lower, upper = slice(None), slice(None, -1), slice(1, None)
        for flow, spacing, offset, first, second in (
            (cross[0], self._dy, width, (lower, every), (upper, every)),
            (cross[1], self._dz, 1, (every, lower), (every, upper)),
        ):
            # Patankar's power law: central differences where diffusion rules, and upwind where it does not.
            peclet = np.abs(flow) * spacing / diffusivity
            conductance = diffusivity / spacing**2 * np.maximum(0, 1 - peclet / 10) ** 5
            backward, forward = (conductance + np.maximum(sign * flow, 0) / spacing for sign in (-1, 1))
            bands[width][first] += backward
            bands[width - offset][second] -= backward
            bands[width][second] += forward
            bands[width + offset][first] -= forward
        return bands.reshape(len(bands), -1)
