import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import quad, solve_ivp

from networks import BUNDLED, posterior_with
from sojourn import InputError
from sojourn.evidence import compare_specifications, open_posterior
from sojourn.evidence.bayes.convergence import Convergence


@pytest.fixture(scope="module")
def bundled():
    return open_posterior(BUNDLED / "posterior.nc")


def test_hazard_ratios_by_hand():
    effects = {"B": [[-1, 0.5, 0.1, 0, 0.2]] * 2, "C": [[0.3, 0, 0, 0, 0]] * 2}
    posterior = posterior_with([[0, 0], [], []], np.zeros((2, 5)), effects)
    table = posterior.hazard_ratios().set_index(["treatment", "transition", "time"])["median"]
    assert len(table) == 2 * 3 * 24
    log = np.log(7)
    assert table["B", "progression", 7] == pytest.approx(np.exp(-1 + 0.5 * log + 0.1 * log**2))
    assert table["B", "pre_progression_death", 7] == 1
    assert table["B", "post_progression_death", 24] == pytest.approx(np.exp(0.2))
    turned = posterior.hazard_ratios(1, against="C").query("transition == 'progression'")
    assert turned.set_index("treatment")["median"].to_dict() == pytest.approx(
        {"A": np.exp(-0.3), "B": np.exp(-1.3)}
    )


@pytest.mark.parametrize(
    "b",
    [
        [-3.5, 0.9, -0.06, -4.5, -1.3, -3, 0.01],
        [-1, 0.5, 0.1, -3, 0, -5, -0.02],
        [-4, 0, 0, -6, 0.2, 1, 0.1],
        [np.log(0.08), 0, 0, np.log(0.02), 0, np.log(0.1), 0],
    ],
)
def test_implied_curves_against_an_ode_solver(b):
    posterior = posterior_with([[0, 1], [0], [1]], [b], {"B": np.zeros((1, 7))})

    def hazards(t):
        flat = max(t, 1 - np.log(2))
        first, second = b[0] + b[1] * np.log(flat) + b[2] * flat, b[3] + b[4] * np.log(flat)
        return np.exp([first, second, b[5] + b[6] * t])

    def slopes(t, y):
        sp, sd, late = hazards(t)
        return [-(sp + sd) * y[0], sp * y[0] - late * y[1]]

    times = np.array([0.1, 1, 6, 24, 60])
    free, progressed = solve_ivp(slopes, (0, 60), [1, 0], "Radau", times, rtol=1e-10, atol=1e-13).y
    assert posterior.curve("A", "pfs").survival(times)[0] == pytest.approx(free, abs=1e-6)
    os = posterior.curve("A", "os")
    assert os.survival(times)[0] == pytest.approx(free + progressed, abs=1e-6)
    rate = hazards(6)[1:] @ [free[2], progressed[2]] / (free + progressed)[2]
    assert os.hazard(6)[0] == pytest.approx(rate, rel=1e-4)


def test_the_mean_of_implied_survival():
    posterior = posterior_with([[], [], []], np.log([[0.08, 0.02, 0.05]]), {"B": np.zeros((1, 3))})
    assert posterior.curve("B", "os").mean() == pytest.approx([10 + 0.8 * 20], rel=1e-5)


def test_a_stored_posterior_opens_whole(bundled, tmp_path):
    bundled.save(tmp_path / "again.nc")
    again = open_posterior(tmp_path / "again.nc")
    assert again.record == bundled.record
    for name in ("summary", "counts", "priors", "fitted", "observed", "fit_statistics"):
        pd.testing.assert_frame_equal(getattr(again, name)(), getattr(bundled, name)())
    pd.testing.assert_frame_equal(again.coefficients("drug B"), bundled.coefficients("drug B"))


def test_other_files_are_refused(bundled, tmp_path):
    path = tmp_path / "posterior.nc"
    bundled.save(path)
    with h5netcdf.File(path, "a") as file:
        file.attrs["sojourn_posterior_format"] = 2
    with pytest.raises(InputError, match="Upgrade"):
        open_posterior(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(InputError, match="not a whole posterior"):
        open_posterior(path)


def test_each_arms_fit_lies_near_its_curve(bundled):
    fitted = bundled.fitted().query("part == 'network' and time == 12")
    seen = bundled.observed().query("part == 'network' and time <= 12")
    seen = seen.groupby(["study", "treatment", "endpoint"], as_index=False).survival.min()
    both = fitted.merge(seen)
    assert len(both) == 20
    assert np.abs(both["median"] - both.survival).max() < 0.1


def test_a_comparison_of_equals(bundled):
    table = compare_specifications({"a": bundled, "b": bundled})
    assert table.part.tolist() == ["network", "network", "baseline", "baseline"]
    assert not table[["elpd_difference", "difference_se"]].any(axis=None)


@pytest.mark.parametrize(
    ("r_hat", "effective", "divergent", "words"),
    [(1.02, 900, 0, "do not yet agree"), (1, 90, 0, "worth only 90"), (1, 900, 20, "biased")],
)
def test_convergence_in_words(r_hat, effective, divergent, words):
    summary = pd.DataFrame(
        {"variable": ["effect"], "label": "B", "r_hat": r_hat, "ess_bulk": effective}
    )
    statistics = xr.Dataset({"diverging": ("draw", np.arange(1000) < divergent)})
    (note,) = Convergence(summary, statistics).notes()
    assert words in note.text
    assert note.warning


@pytest.mark.parametrize("power", [-2, -1, -0.5])
def test_a_negative_power_keeps_the_first_steps_fitted_hazard(power):
    posterior = posterior_with([[power], [], []], [[-3, 0.4, -5, -3]], {"B": np.zeros((1, 4))})
    curve, first = posterior.curve("A", "progression"), np.exp(-3 + 0.4 * 0.5**power)
    later = quad(lambda t: np.exp(-3 + 0.4 * t**power), 1, 6)[0]
    expected = [first / 4, first, first + later]
    assert np.ravel(curve.cumulative_hazard([0.25, 1, 6])) == pytest.approx(expected, rel=1e-6)
