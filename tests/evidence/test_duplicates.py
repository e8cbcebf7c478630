import numpy as np
import pandas as pd
import pytest

from models import FAULTS
from networks import BUNDLED, network, simulated
from sojourn.evidence import Network, load_network
from sojourn.evidence.bayes.approximation import approximate

COUNTS = pd.read_csv(FAULTS / "split-control" / "counts.csv")


def identical(described):
    return [note.text for note in described.notes if note.warning and "identical" in note.text]


def test_a_control_that_is_entered_twice_gets_a_warning():
    (warning,) = identical(load_network(FAULTS / "split-control" / "network.yaml"))
    assert "'s1 (A)' and 's1 (B)' have identical arms" in warning
    assert "for 'P'" in warning


def test_a_control_that_is_entered_once_has_its_own_error():
    once = Network(
        counts=COUNTS.assign(study=COUNTS.study.str[:2]).drop_duplicates(), reference="P"
    )
    assert not identical(once)
    model, (row, _) = once._analysis.model, once._analysis.quantities()["effect"][0]
    error = np.sqrt(row[: model.size] @ approximate(model).covariance @ row[: model.size])
    assert error == pytest.approx(0.284, abs=0.01)


def test_arms_that_agree_by_chance_get_no_warning():
    other = COUNTS.assign(event="nausea", events=[5, 9, 6, 8, 3, 4])
    assert not identical(Network(counts=pd.concat([COUNTS, other]), reference="P"))
    assert not identical(Network(counts=COUNTS.replace({"events": {20: 0}}), reference="P"))


@pytest.mark.parametrize("slip", [0, 0.004])
def test_a_curve_that_is_entered_twice_gets_a_warning(slip):
    def split(table):
        second = table[(table.study == "two") & (table.treatment != "B")].assign(study="three")
        if "survival" in second:
            second["survival"] -= slip * (second.time > 0) * (second.survival > slip)
        return pd.concat([table[table.treatment != "C"], second])

    (warning,) = identical(network(tuple(map(split, simulated()))))
    assert "'two' and 'three' have identical arms" in warning
    assert "for 'A'" in warning


def test_distinct_curves_get_no_warning():
    assert not identical(network())
    assert not identical(load_network(BUNDLED / "network.yaml"))
