"""The run types and limits of ASPIC's files, on a simulated Schaefer stock with two indices."""

import numpy as np
import pytest
import stocks

import scal

YEARS = np.arange(1996, 2021)
CATCH = np.round(np.r_[np.linspace(40, 150, 13), np.linspace(140, 60, 12)])


def simulated_indices():
    biomass = [1000.0]
    for catch in CATCH:
        biomass.append(biomass[-1] + 0.4 * biomass[-1] * (1 - biomass[-1] / 1000) - catch)
    mean, random = np.convolve(biomass, [0.5, 0.5], "valid"), np.random.default_rng(3)
    cpue = np.round(0.002 * mean * np.exp(0.12 * random.standard_normal(25)), 4)
    return cpue, np.round(0.8 * mean * np.exp(0.40 * random.standard_normal(25)), 1)


def written(folder, run="FIT", loss="SSE", max_f=8, weights="1 1", kind="I1", count="25", years=YEARS):
    cpue, survey = simulated_indices()
    lines = [run, '"Simulated stock"', f"LOGISTIC YLD {loss}", "2", "300", "0 0", "1d-8", "3d-8 6", "1d-4 24"]
    lines += [str(max_f), "0", "2", weights, "1.0", "100", "1000", "0.002 0.8", "0 1 1 1 1"]
    lines += ["10 1000", "100 20000", "1234", count, '"cpue"', "CC"]
    lines += [f"{year} {value} {catch}" for year, value, catch in zip(years, cpue, CATCH, strict=True)]
    lines += ['"survey"', kind, *(f"{year} {value}" for year, value in zip(years, survey, strict=True))]
    (folder / "stock.inp").write_text("\n".join(lines))
    return folder / "stock.inp"


def test_the_run_type_irf_reweights_also_after_an_import(tmp_path):
    assert scal.fit(scal.load(written(tmp_path))).quantities["estimate"]["f_msy"] == pytest.approx(
        0.333, abs=1e-3
    )
    assert stocks.command("import", written(tmp_path, "IRF"), "--out", tmp_path / "native").status == 0
    fit = scal.fit(scal.load(tmp_path / "native"))
    assert fit.converged
    assert fit.quantities["estimate"]["f_msy"] == pytest.approx(0.224, abs=1e-3)
    # Reweighting ends where the weighted mean squares are equal.
    assert fit.components["index.cpue"] == pytest.approx(fit.components["index.survey"], rel=0.1)


def test_catches_are_exact_up_to_the_maximum_f(tmp_path):
    fit = scal.fit(scal.load(written(tmp_path, max_f=0.6)))
    assert fit.converged
    assert 0.3 < stocks.series(fit, "fishing_mortality").max() < 0.6
    assert fit.quantities["estimate"]["capacity"] == pytest.approx(663, abs=1)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"run": "BOT"}, "scal bootstrap RUN --replicates 300"),
        ({"run": "IRF", "weights": "1 0"}, "one series has no others to be reweighted against"),
        ({"kind": "B1"}, "its q is held at 1"),
    ],
)
def test_what_is_not_followed_is_noted(tmp_path, options, expected):
    assert expected in " ".join(scal.load(written(tmp_path, **options)).notes)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"run": "IRF", "loss": "LAV"}, "IRF reweights by mean squares"),
        ({"count": "25 24"}, "differs between"),
    ],
)
def test_what_cannot_be_followed_is_refused(tmp_path, options, expected):
    with pytest.raises(scal.InputError, match=expected):
        scal.load(written(tmp_path, **options))


def test_rows_beyond_the_count_are_refused_however_years_are_numbered(tmp_path):
    path = written(tmp_path, years=np.arange(1, 26))
    assert len(scal.load(path).data["catch"]) == 25
    path.write_text(path.read_text() + "\n26 500.0")
    with pytest.raises(scal.InputError, match="more data than the counts"):
        scal.load(path)
