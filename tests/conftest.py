"""Shared models and fits. Each model structure costs a compilation, so tests reuse these."""

import functools
import os
import tempfile
from pathlib import Path

import pandas as pd
import pytest
import spatial_stock
import ss3_files
import stocks
from hypothesis import Phase, settings
from ss3_cases import CASES

import scal

# One cache for this run and the processes that it starts, apart from the user's own.
_cache = tempfile.TemporaryDirectory(prefix="scal-tests-")
os.environ.setdefault("SCAL_CACHE_DIR", _cache.name)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40, phases=[Phase.generate]
)
settings.load_profile("seeded")


def reference_folder(path):
    root = Path(os.environ.get("SCAL_REFERENCE_DATA", Path(__file__).parents[2] / "shared"))
    folder = root / path
    if not folder.is_dir():
        reason = f"the reference data are not in {root}; set SCAL_REFERENCE_DATA"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return folder


@pytest.fixture(scope="session")
def reference():
    """The inputs and output of the published Atlantic halibut run."""
    return reference_folder("reference/atlantic_halibut_scal_2014")


@pytest.fixture(scope="session")
def papers():
    """Tables of the source papers, by the paper's folder and the file's name."""
    root = reference_folder("papers")
    return lambda paper, name, **options: pd.read_csv(next(root.glob(f"{paper}*/{name}.csv")), **options)


@pytest.fixture(scope="session")
def ss3_models():
    """Ten Stock Synthesis models, with that program's results."""
    return reference_folder("stock_synthesis/models")


@pytest.fixture(scope="session")
def iphc(ss3_models):
    """The IPHC's real coastwide model, fitted from its control file's values."""
    return scal.fit(scal.load(ss3_models / "Halibut_2015_CWshort"))


@pytest.fixture(scope="session")
def ss3_case(tmp_path_factory):
    """Evaluates one of ss3_cases.CASES, by its name."""

    @functools.cache
    def evaluated(name):
        folder = ss3_files.write(tmp_path_factory.mktemp("ss3"), **CASES[name])
        return scal.evaluate(scal.load(folder, par=next(folder.glob("given.par"), None)))

    return evaluated


@pytest.fixture(scope="session")
def real_data(reference, tmp_path_factory):
    folder = tmp_path_factory.mktemp("real")
    assert stocks.command("import", reference / "admb", "--out", folder).status == 0
    return folder


@pytest.fixture(scope="session")
def recommended(real_data):
    return scal.fit(scal.load("atlantic-halibut", data=real_data))


@pytest.fixture(scope="session")
def truth():
    """The plain stock at its true values, with data whose residuals have known SDs."""
    placeholder = scal.evaluate(stocks.plain())
    tables = {}
    for name, column, sd in (("indices", "value", 0.15), ("length_compositions", "proportion", 0.25)):
        rows = placeholder.observations[name]
        values = rows["used"] * rows["expected"] * stocks.wobble(rows, sd)
        tables[name] = rows.filter(["year", "fleet", "sex", "length", "simulated"]).assign(**{column: values})
    return scal.evaluate(placeholder.model.with_data(tables))


@pytest.fixture(scope="session")
def model(truth):
    """The plain stock with simulated data, and starting values away from the truth."""
    return scal.simulate(truth, seed=1).with_settings(stocks.NEUTRAL)


@pytest.fixture(scope="session")
def fit(model):
    return scal.fit(model)


@pytest.fixture(scope="session")
def posterior(fit):
    return scal.sample(fit, **stocks.QUICK_SAMPLE)


@pytest.fixture(scope="session")
def one_sex():
    return scal.evaluate(stocks.one_sex())


@pytest.fixture(scope="session")
def by_sex():
    return scal.evaluate(stocks.by_sex())


@pytest.fixture(scope="session")
def spatial_fit():
    return scal.fit(spatial_stock.simulated())


@pytest.fixture(scope="session")
def state_space_fit():
    return scal.fit(scal.load("simulated-catch-at-age"))


@pytest.fixture
def undrawn(monkeypatch):
    """Reports with every figure built, and none turned into pixels, which takes most of the time."""
    monkeypatch.setattr("scal.report.canvas.Plot._repr_png_", lambda _: b"")
