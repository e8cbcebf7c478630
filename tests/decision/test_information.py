import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sojourn import InputError
from sojourn.decision import evpi, evppi, severity


def long(**gains):
    rows = {"A": 0 * next(iter(gains.values())), **gains}
    return pd.concat(pd.DataFrame({"strategy": s, "qalys": g, "cost": 0}) for s, g in rows.items())


def test_the_voi_packages_chemotherapy_example(reference):
    published = json.loads((reference / "decision/voi_chemo.json").read_text())["published"]
    psa = pd.read_csv(reference / "decision/voi_chemo_psa.csv")
    table = pd.concat(
        pd.DataFrame({"strategy": s, "qalys": psa[f"qaly_{s}"], "cost": psa[f"cost_{s}"]})
        for s in ("soc", "novel")
    )
    assert evpi(table, published["wtp"]).evpi.tolist() == pytest.approx(published["evpi"], rel=1e-5)
    parameter = "p_side_effects_t2"
    information = evppi(
        table, psa, 20_000, {parameter: parameter, "both": [parameter, "logor_side_effects"]}
    )
    for row in information.itertuples():
        for expected in published["evppi_20000"][row.parameters].values():
            assert row.evppi == pytest.approx(expected, rel=0.03)


def normal_loss(mean, spread):
    return spread * stats.norm.pdf(mean / spread) - mean * stats.norm.sf(mean / spread)


def test_evppi_against_closed_forms():
    x = pd.DataFrame(np.random.default_rng(1).normal(size=(20_000, 7)), columns=list("abcdefg"))
    linear = evppi(
        long(B=0.5 + x.a + x.b + 2 * x.c + x.d), x, 1, ["a", "g", ["a", "c"], list("abcef")]
    )
    exact = [normal_loss(0.5, 1), 0, normal_loss(0.5, np.sqrt(5)), normal_loss(0.5, np.sqrt(6))]
    assert linear.evppi.tolist() == pytest.approx(exact, abs=0.02)
    assert (linear.se[[0, 2, 3]].between(0.001, 0.02)).all()
    # Neither factor of a product says anything alone. Together they give half of E|ab|.
    product = evppi(long(B=x.a * x.b + x.c), x, 1, ["a", ["a", "b"], list("abd"), list("abde")])
    assert product.evppi.tolist() == pytest.approx([0, *[1 / np.pi] * 3], abs=0.02)
    curved = evppi(long(B=x.a**2 - 1 + x.b, C=-5 + x.c), x, 1, "a")
    assert curved.evppi.item() == pytest.approx(2 * stats.norm.pdf(1), abs=0.02)


def test_evppi_of_awkward_parameters():
    random = np.random.default_rng(2)
    z, flag = random.normal(size=4000), random.integers(2, size=4000)
    parameters = {"p.skewed": np.exp(2 * z), "p.twin": np.exp(2 * z), "flag": flag, "fixed": 0 * z}
    information = evppi(long(B=z + 4 * flag - 2), parameters, 1, ["p", "flag", "fixed"])
    assert information.evppi.tolist() == pytest.approx([normal_loss(0, 1), 1, 0], abs=0.05)


def test_evppi_pairs_draws_by_their_number():
    z = np.random.default_rng(3).normal(size=500)
    table = long(B=z).reset_index(names="draw").sample(frac=1, random_state=0)
    assert evppi(table, {"z": z}, 1).evppi.item() == pytest.approx(evpi(table, 1).evpi.item())
    with pytest.raises(InputError, match="a row for each of 500 draws"):
        evppi(table, {"z": z[1:]}, 1)
    with pytest.raises(InputError, match="'y' is not among"):
        evppi(table, {"z": z}, 1, "y")


def test_nices_severity_cases(reference):
    cases = json.loads((reference / "decision/nice_severity_cases.json").read_text())
    inputs = cases["inputs"]
    shortfalls = severity(inputs["qalys_with_disease"], inputs["qalys_general_population"])
    assert shortfalls.weight.tolist() == cases["published"]["weight"]


def test_a_shortfall_on_a_cut_takes_the_higher_weight():
    shortfalls = severity([8.1, 8.2, 12.3, 0.15, 0.05, 11], [20.1, 20.1, 30.3, 1, 1, 10])
    assert shortfalls.weight.tolist() == [1.2, 1, 1.7, 1.2, 1.7, 1]
    with pytest.raises(InputError, match="above 0"):
        severity(1, 0)
