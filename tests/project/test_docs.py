"""The docs against the product, and the direction of imports."""

import ast
import re
import tomllib
from pathlib import Path

import nbclient
import nbformat
import pytest
import stocks

import scal
from scal.loop import study
from scal.spec.companions import COMPANIONS
from scal.spec.production import ProductionSettings
from scal.spec.settings import Settings
from scal.spec.table import Reading

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def examples(text, language):
    return re.findall(f"```{language}\n(.*?)```", text, re.DOTALL)


def quoted_words(text):
    return set(
        re.findall(r"\w+", " ".join(re.findall("`([^`]+)`", re.sub("```.*?```", "", text, flags=re.DOTALL))))
    )


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (Settings, "model-file.md"),
        (ProductionSettings, "production.md"),
        *((kind, "companion-methods.md") for kind in COMPANIONS.values()),
        (study._File, "closed-loop.md"),
        (Reading, "your-own-stock.md"),
    ],
)
def test_every_key_of_the_model_file_is_documented(kind, name):
    schema = kind.model_json_schema()
    sections = (schema, *schema.get("$defs", {}).values())
    keys = {key for section in sections for key in section.get("properties", ())}
    assert len(keys) > 5
    pages = ("model-file.md", "seasons-and-areas.md", "state-space.md", "vpa.md", "forecast.md", name)
    assert keys <= set().union(*(quoted_words(page(own)) for own in pages))


def test_every_public_name_is_documented(posterior):
    names = {
        name for item in (posterior, posterior.fit, posterior.model) for name in dir(item) if name[0] != "_"
    }
    assert names | {*scal.__all__, *scal.plots.__all__} <= quoted_words(page("interface.md"))
    derived = {name.split(".")[0] for name in [*posterior.series["quantity"], *posterior.quantities.index]}
    assert derived <= quoted_words(page("equations.md"))


def test_the_small_model_file_loads():
    tables = stocks.plain_tables()
    tables["length_compositions"] = tables["length_compositions"].query("sex == 'combined'")
    tables["catch"] = tables["catch"].query("fleet == 'line'")
    model = scal.load(tomllib.loads(examples(page("model-file.md"), "toml")[0]), data=tables)
    assert model.parameters["estimated"].sum() == 19 + 10 + 4


def test_links_between_pages_lead_somewhere():
    links = [
        (path, link) for path in PAGES for link in re.findall(r"\]\(([^):]+)\)", path.read_text("utf-8"))
    ]
    assert links
    for path, link in links:
        file, _, anchor = link.partition("#")
        target = path.parent / file if file else path
        assert target.exists(), link
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


@pytest.mark.slow
@pytest.mark.parametrize(
    "code", [code for path in PAGES for code in examples(path.read_text("utf-8"), "python")]
)
def test_python_examples_run(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(code, names)
    results = [own for own in names.values() if hasattr(own, "converged") and not isinstance(own, type)]
    assert results
    assert all(own.converged for own in results if getattr(own, "optimised", True))


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(path.stem, marks=[pytest.mark.slow] * (path.stem != "closed-loop"))
        for path in sorted((ROOT / "notebooks").glob("*.ipynb"))
    ],
)
def test_the_notebooks_run_and_show_their_plots(name, tmp_path):
    def pictures():
        return sum(
            "image/png" in own.get("data", {}) for cell in notebook.cells for own in cell.get("outputs", ())
        )

    notebook = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", as_version=4)
    stored = pictures()
    nbclient.NotebookClient(notebook, timeout=1800, resources={"metadata": {"path": tmp_path}}).execute()
    assert pictures() == stored > 0


def test_imports_run_in_the_documented_direction():
    table = page("architecture.md").split("## Rules")[0]
    order = [
        name for row in re.findall(r"^\| (`.*?) \|", table, re.MULTILINE) for name in re.findall(r"\w+", row)
    ]
    for path in (ROOT / "scal").rglob("*.py"):
        layer = path.relative_to(ROOT / "scal").parts[0].removesuffix(".py")
        if layer.startswith("__"):
            continue
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "scal":
                target = [*node.module.split("."), node.names[0].name][1]
                assert target not in order[order.index(layer) + 1 :], (path, node.module)
