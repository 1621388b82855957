import numpy as np
import pytest

from objectives.mixer import Mixer, Surrogate, draw, model, simulate, table_designs
from objectives.mixer.marching import PRANDTL
from tests.helpers import here


@pytest.mark.parametrize("design", [(0.9, 0.1, 0.5), (0.33, 1.0, 2.0), (0.5, 0.3, 1.0)])
def test_mass_heat_and_momentum_are_conserved(design):
    flow, ratio = simulate(*design, resolution=1), design[2]
    for section in (flow.inlet, flow.outlet):
        assert section.speed.mean() == pytest.approx(1, abs=1e-12)
        assert (section.speed * section.temperature).mean() == pytest.approx(1 / (1 + ratio), abs=1e-10)
        assert (section.speed**2).mean() + section.pressure == pytest.approx(
            2 * (1 + ratio**2) / (1 + ratio) ** 2, abs=1e-4
        )
        assert section.temperature.min() >= 0 and section.temperature.max() <= 1 + 1e-12


def test_the_factors_converge_with_the_grid():
    coarse, middle, fine = (np.array(simulate(0.8, 0.25, 0.6, resolution)[:2]) for resolution in (1, 2, 4))
    assert (abs(fine - middle) < 0.6 * abs(middle - coarse)).all() and middle == pytest.approx(fine, rel=0.01)


def test_equal_speeds_give_the_series_solution_of_diffusion():
    height, width = 0.6, 0.3
    outlet = simulate(height, width, 1.0).outlet.temperature
    y, z = ((np.arange(n) + 0.5) / n for n in outlet.shape)
    modes = np.arange(40)
    spread = np.pi**2 * model.BACKGROUND_VISCOSITY / PRANDTL * model.LENGTH

    def diffused_step(places, edge, length):
        """What was 1 beyond the edge and 0 before it."""
        amplitudes = np.where(modes, -2 * edge * np.sinc(modes * edge), 1 - edge)
        return np.cos(np.pi * np.outer(places, modes)) @ (amplitudes * np.exp(-spread * (modes / length) ** 2))

    far_half = diffused_step(z, 0.5, width)
    tooth, gap = (diffused_step(y, 0.5 + side * height / 2, 1) for side in (1, -1))
    assert outlet == pytest.approx(np.outer(tooth, 1 - far_half) + np.outer(gap, far_half), abs=5e-3)


def test_a_long_duct_loses_what_complete_mixing_must(monkeypatch):
    monkeypatch.setattr(model, "LENGTH", 500.0)
    monkeypatch.setattr(model, "_plate_dissipation", lambda speed: 0.0)
    flow = simulate(0.5, 0.5, 0.5, resolution=1)
    assert (flow.pattern_factor, flow.loss_factor) == pytest.approx((0, 1 / 9), abs=1e-4)  # (half the difference)^2


@pytest.mark.slow
def test_the_network_stands_in_for_the_solver_between_the_tables_points(tmp_path):
    mixer, designs = Mixer(resolution=1), table_designs()
    table = here(mixer, mixer.space, x0=designs, max_evals=140)
    assert [trial.x for trial in table.trials] == designs and all(trial.state == "done" for trial in table.trials)
    between = {"height": 0.8, "width": 0.27, "ratio": 0.7}
    assert Surrogate(mixer, table.trials)(between).value == pytest.approx(mixer(between).value, rel=0.05)
    assert here(mixer, mixer.space, "auto", x0=table.x, max_evals=50).fun < table.fun
    draw(between, tmp_path / "field.png")
    assert (tmp_path / "field.png").stat().st_size > 5000
