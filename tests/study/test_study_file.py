"""A study file's numbers are read as a model file's are."""

import numpy as np
import pytest

from models import ROOT
from sojourn.study import load_study
from studies import simulator


def test_a_rate_of_the_truth_may_be_per_some_years():
    written, plain = (
        simulator({"ttp": {"family": "exponential", "rate": rate}}).trial().pfs_time.values
        for rate in ("log(2) / 2 years", float(np.log(2) / 24))
    )
    assert written == pytest.approx(plain)


def test_a_separator_of_thousands_in_a_list_is_warned_of(tmp_path):
    text = (ROOT / "tests/released/study.yaml").read_text()
    grid = "trial.follow_up: [30, 1,200]"
    (tmp_path / "study.yaml").write_text(text.replace("truth.kendall_tau: [0, 0.4]", grid))
    notes = load_study(tmp_path).run(1, scenarios=[1], workers=1).notes
    assert [note.warning for note in notes if "1,200" in note.text] == [True]
