import json
import re

import numpy as np
import pandas as pd
import pytest

import sojourn

NAMES = {
    "exp": "exponential",
    "weibullPH": "weibull_ph",
    "lnorm": "lognormal",
    "llogis": "loglogistic",
}
LEVELS = {"arm": ["Obs", "Lev", "Lev+5FU"], "group": ["Good", "Medium", "Poor"]}
KINDS = ["standard", "left_truncated", "clock_reset", "relative_survival", "ancillary", "cure"]


def refit(record, folder):
    data = pd.read_csv(folder / record["file"])
    data = data.query(record["subset"]) if record["subset"] else data
    response, covariate = re.fullmatch(r"Surv\((.*)\) ~ (\w+)", record["formula"]).groups()
    *entry, time, event = (data.eval(column) for column in response.split(", "))
    options = {"entry": entry[0]} if entry else {}
    if covariate in LEVELS:
        options["covariates"] = {covariate: pd.Categorical(data[covariate], LEVELS[covariate])}
        options["effects"] = {name: [covariate] for name in ("location", *(record["anc"] or ()))}
    if record["bhazard"]:
        options["background_hazard"] = data.bhazard
    if record["mixture"] is not None:
        options["cure"] = "mixture" if record["mixture"] else "non_mixture"
    if record["dist"] == "spline":
        options |= {"knots": record["k"], "scale": record["scale"]}
    return sojourn.fit(time, event, NAMES.get(record["dist"], record["dist"]), **options), covariate


@pytest.mark.parametrize("kind", KINDS)
def test_fits_agree_with_flexsurv(reference, kind):
    records = json.loads((reference / "survival/flexsurv_fits.json").read_text())
    assert all(sum(kind in record["kind"] for kind in KINDS) == 1 for record in records)
    records = [record for record in records if kind in record["kind"]]
    assert records
    for record in records:
        fit, covariate = refit(record, reference / "survival")
        errors, name = np.array(record["se_working"]), record["id"]
        assert fit.loglik == pytest.approx(record["loglik"], abs=1e-5), name
        assert fit.aic == pytest.approx(record["aic"], abs=1e-4), name
        assert (np.abs(fit.coefficients - record["est_working"]) < 1e-3 * errors).all(), name
        assert np.sqrt(np.diag(fit.covariance)) == pytest.approx(errors, rel=2e-3), name
        for predicted in record["pred"] if kind != "left_truncated" else ():
            curve = fit.curve({covariate: predicted["level"]})
            assert curve.survival(record["t"]) == pytest.approx(predicted["survival"], abs=2e-5), (
                name
            )
            areas = curve.restricted_mean(record["rmst_t"])
            assert areas == pytest.approx(predicted["rmst_tight"], rel=5e-5), name
