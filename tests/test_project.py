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
from scal.spec.settings import Settings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def examples(text, language):
    return re.findall(f"```{language}\n(.*?)```", text, re.DOTALL)


def quoted_words(text):
    return set(
        re.findall(r"\w+", " ".join(re.findall("`([^`]+)`", re.sub("```.*?```", "", text, flags=re.DOTALL))))
    )


def test_every_key_of_the_model_file_is_documented():
    schema = Settings.model_json_schema()
    keys = {key for section in (schema, *schema["$defs"].values()) for key in section.get("properties", ())}
    assert len(keys) > 60
    assert keys <= quoted_words(page("model-file.md"))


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
    assert names["fit"].converged


@pytest.mark.parametrize("quick", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_the_notebook_runs(quick):
    notebook = nbformat.read(ROOT / "notebooks" / "fit-and-sample.ipynb", as_version=4)
    for cell in notebook.cells if quick else ():
        cell.source = cell.source.replace("scal.sample(fit,", "scal.sample(fit, draws=20, warmup=40,")
    nbclient.NotebookClient(notebook, timeout=900).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 4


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
            if isinstance(node, ast.ImportFrom) and node.module.startswith("scal."):
                assert order.index(node.module.split(".")[1]) <= order.index(layer), (path, node.module)
