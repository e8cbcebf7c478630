import hashlib
import pickle

import h5py
import pandas as pd
import pytest
import xarray as xr

import sojourn
from models import COLON, STRUCTURES, exponential, fitted, run


@pytest.fixture(scope="module")
def results():
    structures = {"PSM": STRUCTURES["PSM"], "a/b =Ü": STRUCTURES["STM"]}
    curves = {"early": exponential(0.01), "late": exponential("r")}
    return fitted(
        curves,
        structures,
        parameters={"r": {"gamma": {"mean": 1, "se": 0.1}}},
        willingness_to_pay=100,
        costs={"care": {"state": "ill", "amount": 50, "per": "year"}},
    ).run(5, seed=3)


def test_shapes(results):
    data = results["PSM"]
    assert data.trace.dims == ("strategy", "draw", "time", "state")
    assert data.qalys.dims == data.life_years.dims == ("strategy", "draw", "state")
    assert data.costs.dims == ("strategy", "draw", "category")
    assert data.trace.shape == (3, 5, 41, 3)


def test_the_summary_is_the_mean_of_the_draws(results):
    rows, data = results.summary().query("structure == 'PSM'"), results["PSM"]
    benefit = 100 * data.qalys.sum("state") - data.costs.sum("category")
    assert rows.life_years.tolist() == pytest.approx(
        data.life_years.sum("state").mean("draw").values
    )
    assert rows.net_benefit.tolist() == pytest.approx(benefit.mean("draw").values)
    assert rows.probability_best.tolist() == pytest.approx(
        (benefit == benefit.max("strategy")).mean("draw").values
    )


def test_results_carry_what_repeats_them(results):
    assert results.inputs["trial"] == hashlib.sha256(COLON.read_bytes()).hexdigest()
    assert results.versions["sojourn"] == sojourn.__version__
    assert sojourn.Model(**results.model).run(results.draws, results.seed) == results


def test_results_cannot_be_changed(results):
    before = results.summary()
    with pytest.raises(ValueError, match="read-only"):
        results["PSM"].qalys.values[:] = 0
    with pytest.raises(AttributeError):
        results.seed = 4
    data = results["PSM"]
    data["costs"] = data.costs * 2
    results.model.clear()
    assert results.summary().equals(before)
    assert results.model


def test_a_saved_file_opens_whole(results, tmp_path):
    for i, original in enumerate((results, run())):
        original.save(tmp_path / f"{i}.nc")
        opened = sojourn.open_results(tmp_path / f"{i}.nc")
        assert opened == original == pickle.loads(pickle.dumps(original))
        assert opened.summary().equals(original.summary())
        for table in ("parameters", "fits", "estimates", "curves", "observed"):
            pd.testing.assert_frame_equal(
                getattr(opened, table),
                getattr(original, table),
                check_dtype=False,
                check_column_type=False,
            )


def test_other_files_are_refused(results, tmp_path):
    path = tmp_path / "results.nc"
    results.save(path)
    with h5py.File(path, "r+") as file:
        file.attrs["sojourn_format"] = 99
    with pytest.raises(sojourn.InputError, match="later Sojourn"):
        sojourn.open_results(path)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(sojourn.InputError, match="not a whole Sojourn results file"):
        sojourn.open_results(path)
    xr.Dataset({"x": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(sojourn.InputError, match="not a whole Sojourn results file"):
        sojourn.open_results(path)


def test_an_unknown_structure_suggests_the_nearest(results):
    with pytest.raises(KeyError, match="Did you mean 'PSM'"):
        results["psm"]
    assert "psm" not in results
