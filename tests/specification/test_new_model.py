"""The model that `sojourn new` writes keeps a treatment's effect on early death."""

import numpy as np
import pandas as pd
import pytest

import sojourn
from models import FAULTS
from sojourn.specification.template import model_file


def gains(path, folder, outcome, structures=None):
    text, _ = model_file(sojourn.read_trial(path, "months"), path.as_posix(), {}, "A trial", None)
    (folder / "model.yaml").write_text(text)
    table = sojourn.load(folder).run(0, structures=structures).summary()
    table = table.pivot(index="structure", columns="strategy", values=outcome)
    return table.new - table.control


def test_all_eight_structures_agree_where_treatment_prevents_early_deaths(tmp_path):
    gain = gains(FAULTS / "pooled-early-death" / "trial.csv", tmp_path, "qalys")
    assert len(gain) == 8
    assert (gain.min(), gain.max()) == pytest.approx((0.289, 0.301), abs=1e-3)


def simulated_arm(random, size, shape, delay):
    """In months, with everyone followed to death. `delay` stretches the time to early death."""
    progression, early = 10 * random.weibull(1.4, size), 14 * delay * random.weibull(shape, size)
    death = np.where(early < progression, early, progression + random.gamma(2, 5, size))
    times = {"pfs_time": np.minimum(progression, early), "os_time": death}
    return pd.DataFrame(times).round(2).assign(pfs_event=1, os_event=1)


@pytest.mark.parametrize(
    ("size", "shape", "delay"), [(40, 1, 4), (150, 0.7, 0.4), (100, 2, 2), (60, 1.2, 1e6)]
)
def test_the_gain_is_the_trials_own_if_everyone_is_followed_to_death(tmp_path, size, shape, delay):
    random = np.random.default_rng(size)
    control, new = (simulated_arm(random, size, shape, factor) for factor in (1, delay))
    trial = pd.concat([control.assign(arm="control"), new.assign(arm="new")])
    trial.to_csv(path := tmp_path / "trial.csv", index=False)
    observed = (new.os_time.mean() - control.os_time.mean()) / 12
    assert abs(observed) > 0.15
    gain = gains(path, tmp_path, "life_years", ["STM", "MSM reset"])
    assert gain.tolist() == pytest.approx([observed] * 2, abs=0.05)
