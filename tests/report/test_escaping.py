"""A user's text cannot become markup or a formula."""

import openpyxl

import scal


def test_a_users_text_stays_text(fit, tmp_path):
    names = ["=1+1", "<b>$\\x{$"]
    table = scal.decision_table(fit, alternatives=dict(zip(names, [100, 200], strict=True)), draws=50)
    for suffix in ("csv", "xlsx", "html"):
        table.save(tmp_path / f"t.{suffix}")
    assert "\n'=1+1," in (tmp_path / "t.csv").read_text()
    assert "<b>" not in (tmp_path / "t.html").read_text()
    cells = [cell for sheet in openpyxl.load_workbook(tmp_path / "t.xlsx") for row in sheet for cell in row]
    assert {cell.data_type for cell in cells if cell.value == "=1+1"} == {"s"}
    figure = scal.plots.projections(table)
    assert figure._repr_png_()
    assert [panel.get_title("left") for panel in figure.axes] == names
