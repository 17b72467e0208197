"""The examples of the page for R's users, where R is installed."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import stocks
from numpy.testing import assert_allclose

import scal

pytestmark = pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")

PAGE = (Path(__file__).parents[2] / "docs" / "from-r.md").read_text(encoding="utf-8")
THROUGH_RETICULATE, IN_PLAIN_R = re.findall("```r\n(.*?)```", PAGE, re.DOTALL)


def run_in_r(code, folder):
    (folder / "example.R").write_text(code)
    environment = os.environ | {"RETICULATE_PYTHON": sys.executable}
    return subprocess.run(
        ["Rscript", "example.R"], cwd=folder, env=environment, capture_output=True, text=True
    )


def test_a_run_folder_is_read_in_plain_r(fit, tmp_path):
    scal.save(fit, tmp_path / "runs" / "base", report=False)
    done = run_in_r(IN_PLAIN_R + "write.csv(biomass, 'read.csv')", tmp_path)
    assert done.returncode == 0, done.stderr
    assert_allclose(pd.read_csv(tmp_path / "read.csv")["estimate"], stocks.series(fit, "spawning_biomass"))
    assert fit.parameters.query("estimated").index[0] in done.stdout


@pytest.mark.slow
def test_data_frames_give_the_decision_table_that_python_gives(tmp_path):
    if run_in_r("library(reticulate)", tmp_path).returncode:
        pytest.skip("reticulate is not installed")
    stocks.command("new", "simulated-catch-at-age", tmp_path / "stock")
    done = run_in_r(THROUGH_RETICULATE + "write.csv(risks, 'risks.csv')", tmp_path)
    assert done.returncode == 0, done.stderr
    fit = scal.fit(scal.load("simulated-catch-at-age", settings={"biology.combined.natural_mortality": 0.2}))
    assert scal.open_run(tmp_path / "runs" / "base").objective == pytest.approx(fit.objective, abs=1e-6)
    expected = scal.decision_table(fit, catch=[20000, 40000, 60000], draws=1000).select_dtypes("number")
    assert_allclose(pd.read_csv(tmp_path / "risks.csv")[expected.columns], expected, rtol=1e-4)
