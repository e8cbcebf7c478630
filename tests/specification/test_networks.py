import numpy as np
import pytest
from scipy.integrate import quad

import sojourn
from networks import BUNDLED, posterior_with
from sojourn import InputError
from sojourn.evidence import open_posterior

STATES = ["free", "progressed", "dead"]
NAMES = ("progression", "pre_progression_death", "post_progression_death", "pfs", "os")
MOVES = dict(zip(["free -> progressed", "free -> dead", "progressed -> dead"], NAMES, strict=False))
MSM = {"type": "msm", "clock": "forward", "transitions": MOVES}


@pytest.fixture
def file(tmp_path):
    """Four draws, in which the baseline and the effect move against each other."""
    shift = np.outer([-0.3, -0.1, 0.1, 0.3], [1, 0, 0, 0, 0])
    baseline, effect = shift + [-3, 0.4, -4.5, -3.5, 0.2], [-0.5, 0, 0, 0, 0] - shift  # noqa: RUF005
    posterior_with([[0], [], [0]], baseline, {"B": effect}).save(tmp_path / "first.nc")
    return tmp_path / "first.nc"


def model(file, **keys):
    usual = {
        "time": {"unit": "months", "horizon": 120},
        "strategies": ["A", "B"],
        "states": STATES,
        "networks": {"n": {"file": file}},
        "curves": {name: {"network": "n", "curve": name} for name in NAMES},
        "structures": {"MSM": MSM, "PSM": {"type": "psm", "curves": ["pfs", "os"]}},
    }
    return sojourn.Model(**(usual | keys))


def test_draws_stay_whole_and_both_structures_give_the_posteriors_curves(file):
    results, posterior = model(file).run(4), open_posterior(file)
    assert np.abs(results["MSM"].trace - results["PSM"].trace).max() < 1e-5
    alive = 1 - results["MSM"].trace.sel(time=24, state="dead")
    assert np.ptp(alive.sel(strategy="B").values) < 1e-12
    expected = posterior.curve("A", "os").survival(24)
    assert np.sort(alive.sel(strategy="A")) == pytest.approx(np.sort(expected), abs=1e-5)
    drawn = results.parameters
    assert (
        drawn["n.progression.scale"] + drawn["n[B].progression.scale"]
    ).tolist() == pytest.approx([-3.5] * 4)
    assert (
        np.argsort(drawn["n.progression.scale"]).tolist() == np.argsort(-alive[0].values).tolist()
    )
    assert "networks.n" in results.inputs
    assert any("used more than once" in note.text for note in model(file).run(5).notes)


def test_units_and_engines_agree(file):
    months = model(file).run(0)["MSM"].life_years
    years = model(file, time={"unit": "years", "horizon": 10}).run(0)
    for name in years:
        assert years[name].life_years.values == pytest.approx(months.values, rel=1e-4)
    simulated = model(file).run(4, engine="microsim", patients=30_000)
    assert np.abs(simulated["MSM"].trace - simulated["PSM"].trace).max() < 0.012


def test_each_line_of_a_sequence_has_its_own_network_and_clock(file, tmp_path):
    second = posterior_with([[1], [], [1]], [[-2, 0.03, -4, -3, 0.02]], {"X": [[-0.4, 0, 0, 0, 0]]})
    second.save(tmp_path / "second.nc")
    networks = {
        "n": {"file": file},
        "m": {"file": tmp_path / "second.nc", "treatment": {"A": "X", "B": "A"}},
    }
    curves = {f"{n}.{name}": {"network": n, "curve": name} for n in "nm" for name in NAMES[:3]}
    moves = {
        "first -> second": "n.progression",
        "first -> dead": "n.pre_progression_death",
        "second -> later": "m.progression",
        "second -> dead": "m.pre_progression_death",
        "later -> dead": "m.post_progression_death",
    }

    def sequence(clock):
        structures = {"MSM": {"type": "msm", "clock": clock, "transitions": moves}}
        states = ["first", "second", "later", "dead"]
        return model(file, networks=networks, curves=curves, states=states, structures=structures)

    trace = sequence({"reset_at": "second"}).run(0)["MSM"].trace.sel(strategy="A", time=30)[0]
    first = posterior_with([[0], [], [0]], [[-3, 0.4, -4.5, -3.5, 0.2]], {"B": np.zeros((1, 5))})
    time, weights = np.polynomial.legendre.leggauss(400)
    time, weights = 15 * (time + 1), 15 * weights
    entering = (
        first.curve("A", "pfs").survival(time)[0] * first.curve("A", "progression").hazard(time)[0]
    )
    expected = weights @ (entering * second.curve("X", "os").survival(30 - time)[0])
    assert float(trace[1] + trace[2]) == pytest.approx(expected, abs=1e-4)
    with pytest.raises(InputError, match=r"start of a line.*reset_at: \[second\]"):
        sequence("forward")
    with pytest.raises(InputError, match="for those who have progressed"):
        sequence("reset")


def test_modifiers_act_on_implied_survival(file):
    halved = model(file).with_changes({"curves.os.hazard_ratio": 0.5})
    results = halved.run(0, structures=["PSM"])["PSM"]
    os = posterior_with(
        [[0], [], [0]], [[-3, 0.4, -4.5, -3.5, 0.2]], {"B": np.zeros((1, 5))}
    ).curve("A", "os")
    expected = quad(lambda t: os.survival(t)[0] ** 0.5, 0, 120, epsrel=1e-6)[0] / 12
    assert float(results.life_years[0].sum()) == pytest.approx(expected, rel=1e-4)


def test_a_scenario_may_swap_a_curve_for_a_networks_and_back(file):
    given = model(file).with_changes({"curves.os": {"family": "exponential", "rate": 0.01}})
    back = given.with_changes({"curves.os": {"network": "n", "curve": "os"}})
    totals = [
        variant.run(0).summary().life_years.tolist() for variant in (model(file), given, back)
    ]
    assert totals[0] == totals[2] != totals[1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"strategies": ["A", "new"]}, "no treatment 'new'.*treatment: {STRATEGY"),
        ({"curves.os.network": "m"}, "not one of the `networks`"),
        ({"curves.os.curve": "pps"}, "not a choice"),
        ({"curves.post_progression_death.clock": "reset"}, "cannot restart at progression"),
        ({"structures.MSM.clock": "reset"}, "for those who have progressed"),
        ({"structures.PSM.curves": ["pfs", "post_progression_death"]}, "starts later"),
        ({"networks.n.file": "absent.nc"}, "no such file"),
        ({"networks.n.file": str(BUNDLED / "network.yaml")}, "`sojourn nma NETWORK` writes one"),
    ],
)
def test_mistakes(file, changes, message):
    with pytest.raises(InputError, match=message):
        model(file).with_changes(changes)


def test_one_posterior_cannot_be_drawn_twice(file):
    with pytest.raises(InputError, match="same posterior"):
        model(file, networks={"n": {"file": file}, "m": {"file": file}})


def test_structures_of_one_process_are_not_said_to_disagree():
    from sojourn.report.verdict import verdict

    results = sojourn.load("simulated_network").run(20, base_only=True)
    assert "disagree" not in " ".join(verdict(results, results.summary()))
    assert results.summary().icer.notna().sum() == 4


def test_a_model_repeats_its_networks_warnings(tmp_path):
    posterior = posterior_with([[], [], []], [[-3, -5, -3]], {"B": np.zeros((1, 3))})
    posterior._record["notes"] = [{"text": t, "warning": t == "Odd."} for t in ("Odd.", "Usual.")]
    posterior.save(tmp_path / "odd.nc")
    said = [note.text for note in model(tmp_path / "odd.nc").run(0).notes if "network" in note.text]
    assert said == ["In the network 'n': Odd."]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"free -> progressed": "pfs"}, "'pfs' is PFS, but"),
        ({"free -> dead": "post_progression_death"}, "is death after progression, but"),
        ({"progressed -> dead": "os"}, "'os' is OS, but"),
    ],
)
def test_a_curve_on_the_wrong_transition_is_doubted(file, changes, message):
    curves = {name: {"network": "n", "curve": name, "clock": "forward"} for name in NAMES}
    structures = {"MSM": MSM | {"transitions": MOVES | changes}}
    structures["PSM"] = {"type": "psm", "curves": ["os", "pfs"]}
    said = [note.text for note in model(file, curves=curves, structures=structures).run(0).notes]
    assert message in said[0]
    assert "OS is listed before PFS" in said[1]
