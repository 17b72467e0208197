"""VPAs against FLXSA's stored result for plaice, and two runs of the NOAA toolbox's ADAPT."""

import numpy as np
import pandas as pd
import pytest
import vpa_stocks
from conftest import reference_folder

import scal


def test_plaice_follows_from_its_last_row_and_oldest_age():
    folder = reference_folder("reference/vpa/xsa_ple4")
    run = scal.evaluate(vpa_stocks.plaice(folder))
    expected = pd.read_csv(folder / "n_and_f.csv").merge(pd.read_csv(folder / "inputs.csv"))
    assert run.arrays["numbers"].to_numpy().ravel() == pytest.approx(expected["n"], rel=1e-8)
    z = run.arrays["total_mortality"].to_numpy().ravel()
    assert z - expected["m"].to_numpy() == pytest.approx(expected["f"], rel=1e-8)
    assert run.quantities.loc["final_spawning_biomass", "estimate"] == pytest.approx(206_480, abs=0.5)
    # The Baranov catches of Pope's F would be up to 1% off.
    landed = (expected["catch.n"] * expected["catch.wt"]).groupby(expected["year"]).sum()
    assert run.series.query("quantity == 'landings'")["estimate"].to_numpy() == pytest.approx(
        landed, rel=1e-10
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "squares"), [("adapt_ccgom_yellowtail", 638.2935), ("adapt_iceherring", 52.0118)]
)
def test_adapt_runs_are_refitted_from_default_starts(name, squares):
    folder = reference_folder(f"reference/vpa/{name}")
    expected = vpa_stocks.toolbox_run(folder)
    fit = scal.fit(vpa_stocks.adapt(folder, vpa_stocks.ADAPT_RUNS[name]))
    assert fit.converged
    biomass = fit.series.query("quantity == 'spawning_biomass'")["estimate"].to_numpy()
    assert biomass == pytest.approx(np.sum(expected["ssb"], axis=1), rel=0.01)
    survivors = fit.parameters.filter(like="vpa.survivors", axis=0)
    assert survivors["estimate"].to_numpy() == pytest.approx(expected["stockest"]["pred"], rel=0.01)
    # The toolbox's are from the Gauss-Newton matrix, and not the Hessian.
    assert survivors["sd"].to_numpy() == pytest.approx(expected["stockest"]["stderr"], rel=0.1)
    count = len(fit.observations["numbers_at_age"])
    assert count * fit.parameters.loc["vpa.sd", "estimate"] ** 2 == pytest.approx(squares, rel=0.002)
