"""Absurd sizes are refused before any work."""

import pytest

import scal


def test_absurd_sizes_are_refused_before_any_work(fit):
    with pytest.raises(scal.InputError, match="to 1,000,000"):
        scal.sample(fit, draws=10**9)
    with pytest.raises(scal.InputError, match="would not fit in memory"):
        scal.sample(fit, draws=10**6, chains=1000)
    with pytest.raises(scal.InputError, match="multiply to"):
        stock = {"plus_age": 300, "first_year": 1100, "length_bins": {"first": 1, "last": 999}}
        fit.model.with_settings({"stock": stock})
