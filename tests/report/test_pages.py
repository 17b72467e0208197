"""Figures and tables fit their pages, and can be taken out of the report."""

import base64
import io
import itertools
import json
import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import stocks
from matplotlib.image import imread
from numpy.testing import assert_allclose

import scal
from scal.diagnostics.residuals import judged
from scal.report import advice_page, canvas, grid, sheet

SIMULATED = SimpleNamespace(simulated=["catch"])


def wide_labels(count, columns):
    """Panels of numbers with seven digits."""
    with canvas.panels(SIMULATED, count, columns, height=2.7) as (figure, axes):
        for number, panel in enumerate(axes):
            panel.plot([0, 1.5e6], [0, 3e6], label="A line")
            panel.set(title=f"Fleet {number}", xlabel="Catch", ylabel="Biomass")
            panel.xaxis.set_major_formatter("{x:,.10g}")
            canvas.record(panel, pd.DataFrame({"fleet": [number]}))
        canvas.side_legend(axes[0])
        canvas.shared_legend(figure, axes)
    return figure


def test_nothing_overprints_or_leaves_the_figure_as_matplotlib_measures_it():
    figure = wide_labels(5, 3)
    figure._repr_png_()
    boxes = [own.get_tightbbox() for own in (*figure.axes, *figure.legends, *figure.texts)]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    assert all(figure.bbox.contains(x, y) for box in boxes for x, y in box.corners())
    labels = [label.get_window_extent() for label in figure.axes[0].get_xticklabels()]
    assert len(labels) > 1
    assert not any(one.overlaps(other) for one, other in itertools.pairwise(labels))


def test_a_tall_figure_is_split_into_pages_that_each_have_their_own_data():
    block = sheet.picture(wide_labels, 9, 1)
    parts = [block, *block["continued"]]
    assert [list(part["data"]["fleet"]) for part in parts] == [[0, 1, 2], [3, 4, 5], [6, 7, 8]]
    height, width, _ = imread(io.BytesIO(base64.b64decode(block["png"]))).shape
    assert height / width * canvas.WIDTH <= grid.PAGE_HEIGHT
    assert sheet.sheet_html("", {"": [block]}).count("<figure") == 3


def test_a_wide_table_is_split_without_losing_a_column():
    frame = pd.DataFrame(1e6, [2000, 2001], [f"Fleet {number}" for number in range(40)])
    page = sheet.table(frame)["html"]
    assert page.count("<table") > 2
    assert re.findall(r"<th>(Fleet \d+)", page) == list(frame)


def test_a_long_kobe_matrix_has_a_table_for_each_goal():
    headings = [("Kobe matrix", goal, year) for goal in ("F", "Biomass", "Both") for year in range(10)]
    shown = pd.DataFrame(0, [0], pd.MultiIndex.from_tuples([("Medians", "Catch", 0), *headings]))
    assert [list(part.columns.unique(1)) for part in advice_page._in_parts(shown)] == [
        ["Catch", "F"],
        ["Biomass"],
        ["Both"],
    ]


def test_saved_numbers_keep_seven_digits_at_any_size():
    values = np.append(np.pi * 10.0 ** np.arange(-30, 12, 7), [0, np.nan, -np.inf, 1e-320])
    saved = pd.read_csv(io.StringIO(sheet.csv_text(pd.DataFrame({"name": "=1", "value": values}))))
    assert_allclose(saved["value"], values, rtol=5e-7)
    assert set(saved["name"]) == {"'=1"}


def test_a_row_with_a_shortfall_stays_on_the_line_and_other_rows_are_named(fit):
    rows = {"None": 0, "Too much": 1e5, "Steady F": scal.rules.F(0.1)}
    figure = scal.plots.risk_curves(scal.decision_table(fit, alternatives=rows, draws=50))
    assert len(figure.axes[0].lines[0].get_xdata()) == 2
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["Steady F"]


def test_one_run_is_not_called_an_ensemble(fit):
    for plot in (scal.plots.fan, scal.plots.densities):
        (panel,) = plot(scal.Ensemble([fit])).axes
        assert "Ensemble" not in [panel.get_title("left"), *panel.get_legend_handles_labels()[1]]
    assert len(scal.plots.fan(scal.Ensemble([fit, fit])).axes) == 2


def test_a_pass_names_a_low_p_value():
    finding = judged("runs test", pd.Series({"a": 0.5, "b": 0.024, "c": 0.9, "d": 0.3}), "Passed.", "", "")
    assert finding.status == "pass"
    assert "0.024, in b. Among 4 tests" in finding.message
    assert finding.message.endswith("below 0.013.")
    assert judged("runs test", pd.Series({"a": 0.5}), "Passed.", "", "").message == "Passed."


def test_figures_are_written_as_files_and_replace_only_their_own(fit, tmp_path, monkeypatch):
    monkeypatch.setattr(
        canvas.Plot, "savefig", lambda _, file, **options: file.write(options["format"].encode())
    )
    scal.save(fit, run := tmp_path / "run", report=False)
    (out := tmp_path / "figures").mkdir()
    (out / "001-mine.png").write_text("mine")
    (out / "900-old.pdf").write_text("old")
    (out / "figures.json").write_text(json.dumps({"scal_files": ["900-old.pdf"]}))
    assert (
        "Use one of png, pdf, svg" in stocks.command("report", run, "--figures", out, "--format", "gif").err
    )
    assert stocks.command("report", run, "--figures", out, "--format", "svg").status == 0
    listed = pd.read_csv(out / "captions.csv")
    others = {"001-mine.png", "figures.json", "captions.csv"}
    assert {path.name for path in out.iterdir()} == {*listed["data"], *listed["figure"].dropna(), *others}
    biomass = listed[listed["section"] == "Biomass"].iloc[0]
    assert (out / biomass["figure"]).read_text() == "svg"
    rows = pd.read_csv(out / biomass["data"]).query("quantity == 'spawning_biomass'")
    assert_allclose(rows["upper"], stocks.series(fit, "spawning_biomass", "upper"), rtol=1e-6)
    assert set(rows["warning"]) == {"SIMULATED DATA"}
    (out / biomass["data"]).write_text("edited")
    assert "would overwrite changes" in stocks.command("report", run, "--figures", out).err


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xm")])
def test_each_format_can_be_written(fit, tmp_path, kind, start):
    scal.save(fit, tmp_path / "run", report=False)
    assert stocks.command("report", tmp_path / "run", "--figures", tmp_path, "--format", kind).status == 0
    assert {path.read_bytes()[:4] for path in tmp_path.glob(f"*.{kind}")} == {start}
