"""Sizes that cannot fit in memory are refused before any is spent."""

import pytest

import scal
from scal.spec import memory


@pytest.mark.parametrize(
    "work",
    [
        lambda fit: scal.sample(fit, draws=100_000),
        lambda fit: scal.sample(fit, draws=8, warmup=10**6),
        lambda fit: scal.bootstrap(fit, 100_000),
        lambda fit: scal.decision_table(fit, catch=[0], draws=100_000),
    ],
)
def test_draws_beyond_the_machines_memory_are_refused(work, fit, monkeypatch):
    monkeypatch.setattr(memory, "memory_bytes", lambda: 10**8)
    with pytest.raises(scal.InputError, match="would not fit in memory"):
        work(fit)


def test_a_hessian_beyond_the_machines_memory_is_refused(model, monkeypatch):
    monkeypatch.setattr(memory, "memory_bytes", lambda: 10**4)
    with pytest.raises(scal.InputError, match="the Hessian of 34 parameters would not fit"):
        scal.fit(model)


def test_a_vast_span_of_years_is_refused_without_being_listed():
    with pytest.raises(scal.InputError, match="these years are not all the model's"):
        scal.load("yellowtail-flounder", settings={"reference_points.empirical": {"last_year": 10**10}})
