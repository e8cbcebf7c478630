import numpy as np
import pytest

from sojourn._numerics.mesh import Mesh, graded

MESH = Mesh(np.array([0, 0.5, 2, 3.0]), 5)


def test_polynomials_are_exact():
    t = MESH.nodes[:, None]
    assert MESH.derivative(t**5) == pytest.approx(5 * t[1:] ** 4)
    assert MESH.integral(t[1:] ** 4) == pytest.approx(t**5 / 5)
    times = np.array([0, 0.1, 1.7, 3])
    assert MESH.interpolate(t**5, times)[:, 0] == pytest.approx(times**5)


def test_totals_between_limits_that_differ_by_draw():
    rates = np.tile(MESH.points[:, None] ** 3, 3)
    ends = np.array([0.1, 1.3, 9])
    assert MESH.total(rates, 0.2, ends) == pytest.approx(
        [0, (1.3**4 - 0.2**4) / 4, (81 - 0.2**4) / 4]
    )


@pytest.mark.parametrize("corner", [0.51, 0.9, 1.4, 1.99])
def test_a_corner_inside_a_panel_keeps_its_area(corner):
    part = MESH.positive(corner - MESH.points[:, None])
    assert part.min() >= 0
    assert MESH.total(part) == pytest.approx(corner**2 / 2, abs=1e-4)


def test_a_hazard_is_never_negative_and_keeps_its_rise():
    cumulative = np.expm1(20 * MESH.nodes[:, None])
    hazard = MESH.hazard(cumulative)
    assert hazard.min() >= 0
    assert MESH.integral(hazard)[::5] == pytest.approx(cumulative[::5])


def test_breakpoints_are_edges_at_every_level():
    for level in range(4):
        edges = graded(100.0, (3.3, 3.30001, 70.0, 500.0), level).edges
        assert {0, 3.3, 3.30001, 70, 100} <= set(edges)
        assert edges[-1] == 100
