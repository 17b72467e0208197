"""A user's function as a setting: what its digest tells apart, and what a file holds of it."""

import functools
import pickle
import subprocess
import sys
import textwrap
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import interpolate

import scal
from scal import programs
from scal.files.model_writer import write_model
from scal.spec.digest import digest
from scal.spec.parts import Part, with_functions

SMALL_STOCK = Path(__file__).parents[1] / "cases" / "small-stock"
TRAWL = "fleets.trawl.selectivity"


def defined(source, **values):
    """The function `f` of a notebook's cell."""
    scope = {"__name__": "__main__", "jax": jax, "jnp": jnp, "np": np, "functools": functools, **values}
    exec(textwrap.dedent(source), scope)
    return scope["f"]


def ramp(x, midpoint, width):
    return jnp.clip(0.5 + (x - midpoint) / width, 0, 1)


@pytest.fixture(scope="module")
def small_stock():
    return scal.load(SMALL_STOCK)


@pytest.mark.parametrize(
    ("template", "first", "second"),
    [
        ("def f(x): return x + {}", "1", "2"),
        ("def f(x): return x + {}", "1", "1.0"),
        ("f = lambda x: jnp.{}(x)", "exp", "log"),
        ("from jax.numpy import {} as g\nf = lambda x: g(x)", "exp", "log"),
        ("from jax.scipy.stats.{} import logpdf\nf = lambda x: logpdf(x)", "norm", "laplace"),
        ("def f(x, a={}): return a * x", "1", "2"),
        ("def f(x, *, a={}): return a * x", "1", "2"),
        ("def f(x, {}): return a - b", "a, b", "b, a"),
        ("A = {}\ndef f(x): return A * x", "1", "2"),
        ("A = np.array([1, {}])\ndef f(x): return A * x", "1", "2"),
        ("A = jnp.array([1, {}])\ndef f(x): return A * x", "1", "2"),
        ("A = dict(a=[{}])\ndef f(x): return [A['a'] for _ in x]", "1", "2"),
        ("def make(a): return lambda x: a * x\nf = make({})", "1", "2"),
        ("def g(x): return {} * x\ndef f(x): return g(x)", "1", "2"),
        ("@jax.jit\ndef g(x): return {} * x\ndef f(x): return g(x)", "1", "2"),
        ("f = functools.partial(lambda x, a: a * x, a={})", "1", "2"),
        ("f = jax.grad(lambda x, y: x * y, argnums={})", "0", "1"),
        ("f = jax.vmap(jax.grad(lambda x: {} * x))", "1", "2"),
        ("class C:\n def __call__(self, x): return self.a * x\nf = C()\nf.a = {}", "1", "2"),
        ("class C:\n def g(self, x): return {} * x\nf = C().g", "1", "2"),
        ("class C:\n __slots__ = ['a']\nc = C()\nc.a = {}\nf = lambda x: c.a * x", "1", "2"),
        ("import types\nS = types.SimpleNamespace(a={})\nf = lambda x: S.a * x", "1", "2"),
        ("import types\nm = types.ModuleType('mine')\nm.a = {}\nf = lambda x: m.a * x", "1", "2"),
        ("import pandas\nT = pandas.Series([{}])\nf = lambda x: T[0] * x", "1", "2"),
        ("S = interpolate.CubicSpline([0, 1, 2], [0, {}, 0])\nf = lambda x: S(0.5) * x", "1", "2"),
        ("def f(x, n=3): return f(x, n - 1) if n else x + {}", "1", "2"),
    ],
)
def test_parts_are_equal_only_if_all_that_they_use_is(template, first, second):
    def part(text):
        return Part.of(defined(template.format(text), interpolate=interpolate))

    assert part(first) == part(first)
    assert not set(part(first).digest.split("-")) & set(part(second).digest.split("-"))
    assert digest(part(first)) != digest(part(second))
    assert pickle.loads(pickle.dumps(part(first))) == part(first)


SESSION = """
import functools
import math
from scal.spec.parts import Part
KNOTS = {"low", "high", "middle"}
def helper(x): return math.exp(x) if x in KNOTS else [k for k in KNOTS]
def curve(x, a):
    return helper(x) * math.sqrt(a)
double, treble = lambda x: 2 * x, lambda x: 3 * x
for function in (curve, double, treble, functools.partial(curve, a=2)):
    print(Part.of(function).digest)
"""


def test_the_same_source_has_the_same_digest_in_another_session(tmp_path):
    def digests(*arguments):
        return [
            line.split("-")
            for line in subprocess.check_output([sys.executable, *arguments], text=True).split()
        ]

    edited = SESSION.replace("def curve(x, a):", 'def curve(x: float, a):\n    """Said."""  # and noted')
    (tmp_path / "first.py").write_text(SESSION)
    (tmp_path / "second.py").write_text(f"\n\n{edited}")
    first = digests(tmp_path / "first.py")
    without_source = digests("-c", SESSION)
    assert len({by_source for by_source, _ in first}) == 4
    assert [halves[0] for halves in digests(tmp_path / "second.py")] == [halves[0] for halves in first]
    assert [halves[1] for halves in without_source] == [halves[1] for halves in first]
    # Saved runs hold these, so they must not change with scal's version or Python's.
    assert [halves[0] for halves in first[:2]] == ["199d64ddfe82965ff302ef69", "4a38c42bfedc28aa384da597"]


def test_a_run_saved_under_another_python_takes_the_same_source():
    by_source = Part.of(ramp).digest.split("-")[0]
    saved = {"form": {"part": "ramp", "digest": f"{by_source}-{'0' * 24}"}}
    assert with_functions(saved, [ramp])["form"].function is ramp


def test_a_file_that_was_edited_after_its_import_does_not_speak_for_the_function(tmp_path):
    def loaded(in_memory, on_disk):
        path = tmp_path / f"module_{in_memory}_{on_disk}.py"
        path.write_text(f"def f(x): return {on_disk} * x\n")
        scope = {"__name__": "mine"}
        exec(compile(f"def f(x): return {in_memory} * x\n", path, "exec"), scope)
        return set(Part.of(scope["f"]).digest.split("-"))

    assert not loaded(1, 2) & loaded(2, 2)
    assert loaded(1, 2) & loaded(1, 1)


def called(part, x):
    return part.array((), x)


def test_compiled_programs_are_never_shared_between_different_parts():
    function = defined("SCALE = 2\n@jax.jit\ndef g(x): return SCALE * x\ndef f(x): return g(x)")
    before = Part.of(function)
    assert programs.call(called, 5.0, static=(before,)) == 10
    function.__globals__["SCALE"] = 3
    assert programs.call(called, 5.0, static=(Part.of(function),)) == 15
    with pytest.raises(scal.InputError, match=r"part 'f'.*has changed since the model was built"):
        programs.call(called, 5.0, static=(before,))
    function.__globals__["SCALE"] = 2
    assert programs.call(called, 5.0, static=(before,)) == 10


def test_a_function_that_keeps_a_log_remains_the_same_part():
    function = defined("CALLS = []\ndef f(x):\n CALLS.append(1)\n return x")
    part = Part.of(function)
    assert [part(1), part(2)] == [1, 2]
    assert with_functions({"form": part.reference}, [function])["form"].function is function
    assert pickle.loads(pickle.dumps(part))(3) == 3


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("np.exp(x)", "line 1: JAX cannot trace it .* Use jax.numpy"),
        ("x if x > 0 else -x", "JAX cannot trace it .* jnp.where"),
        ("x / undefined", "it raised NameError: name 'undefined'"),
        ("jnp.ones(3)", r"an array of shape \(3,\) where one number is needed"),
        ("None", "it returned a NoneType"),
        ("x * 1j", "not real numbers"),
    ],
)
def test_a_part_that_fails_is_named(body, message):
    with pytest.raises(scal.InputError, match=f"part 'f'.*{message}"):
        programs.call(called, 1.0, static=(Part.of(defined(f"def f(x): return {body}")),))


def slope(part, x):
    return jax.grad(functools.partial(called, part))(x)


def test_a_part_without_a_gradient_is_named():
    part = Part.of(lambda x: jax.lax.while_loop(lambda y: y < 9, lambda y: 2 * y, x))
    with pytest.raises(scal.InputError, match="part 'lambda': JAX cannot differentiate it"):
        programs.call(slope, 1.0, static=(part,))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"form": "ramp"}, "'ramp' is not a known form.*or a function of your own"),
        ({"form": ramp, "widht": 2}, "widht: unknown key 'widht'. Did you mean 'width'"),
        ({"form": ramp, "width": None}, "the part 'ramp' has no value for width"),
        ({"form": ramp, "width.lower": 9}, "width: the value 1.5 is outside the range"),
        (
            {"form": lambda x, midpoint, width, minimum=0: x},
            "argument 'minimum' has the name of one of scal's",
        ),
        ({"form": lambda: 1}, "does not take 1 positional"),
        ({"form": ramp, "male": {"peak": 1}}, "the curve has no 'peak' for this offset"),
    ],
)
def test_a_curve_and_its_keys_must_agree(small_stock, changes, message):
    with pytest.raises(scal.InputError, match=message):
        small_stock.with_settings({f"{TRAWL}.{key}": value for key, value in changes.items()})


def test_a_model_keeps_its_part_through_changes_and_files(small_stock, tmp_path):
    model = small_stock.with_settings({f"{TRAWL}.form": ramp}).with_values({f"{TRAWL}.width": 2.5})
    assert pickle.loads(pickle.dumps(model))._spec.parts[f"{TRAWL}.form"].function is ramp
    assert digest(model) != digest(model.with_settings({f"{TRAWL}.form": lambda x, midpoint, width: x}))
    write_model(model, tmp_path)
    assert "clip" not in (tmp_path / "model.toml").read_text()
    assert scal.load(tmp_path, parts=[ramp]).settings == model.settings
    with pytest.raises(scal.InputError, match=r"part 'ramp'.*parts=\[function\]"):
        scal.fit(scal.load(tmp_path))
    with pytest.raises(scal.InputError, match="part 'ramp': this is not the function that was saved"):
        scal.load(tmp_path, parts=[defined("def ramp(x, midpoint, width): return x\nf = ramp")])
    with pytest.raises(
        scal.InputError, match=r"part 'called': the model names no such part\. Its parts are: ramp"
    ):
        scal.load(tmp_path, parts=[ramp, called])
    with pytest.raises(scal.InputError, match="not a list of functions"):
        scal.load(tmp_path, parts=ramp)


def test_a_model_file_may_name_a_part_without_its_digest():
    model = scal.load(SMALL_STOCK, settings={f"{TRAWL}.form": {"part": "ramp"}}, parts=[ramp])
    assert model.settings["fleets"]["trawl"]["selectivity"]["form"] == Part.of(ramp)
