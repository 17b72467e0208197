"""A user's own terms of the objective and derived quantities, added to either kind of dynamics."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Container, Iterable

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Scalar, pytree, static
from scal.engine.outputs import Outputs
from scal.engine.protocols import StockModel
from scal.engine.stock_view import Label, Stock
from scal.inference.objective import Program
from scal.spec.model import Spec
from scal.spec.parts import Part
from scal.spec.problems import InputError, Problem
from scal.values import Values


@pytree
class UserParts:
    last_year: Scalar
    """The last year that has data. It is not static, so that peels share the full model's programs."""
    term_parts: tuple[tuple[str, Part], ...] = static()
    quantity_parts: tuple[tuple[str, Part], ...] = static()
    coordinates: tuple[tuple[str, tuple[Label, ...]], ...] = static()
    """The labels of each axis of the outputs, and of each series of parameters."""
    has_median_catchability: bool = static()
    """Least absolute values find a catchability by bisection, which gives it no derivative."""

    @classmethod
    def of(cls, spec: Spec) -> UserParts | None:
        settings = spec.settings
        if not (settings.terms or settings.quantities):
            return None
        coordinates: dict[str, Iterable[Label]] = {"year": spec.years, "fishery": settings.fisheries}
        if settings.has_ages:
            coordinates |= {"age": spec.ages, "sex": settings.sexes, "fleet": settings.fleets}
            coordinates["length"] = settings.stock.length_bins or ()
            coordinates |= dict.fromkeys(("area", "from_area", "to_area"), settings.area_names)
            coordinates["season"] = range(1, settings.calendar.count + 1)
        coordinates |= {entry.name: entry.coordinates for entry in spec.entries if entry.axis}
        return cls(
            last_year=np.float64(min(spec.peeled_after, spec.years[-1])),
            term_parts=tuple((settings.terms or {}).items()),
            quantity_parts=tuple((settings.quantities or {}).items()),
            coordinates=tuple((axis, tuple(labels)) for axis, labels in coordinates.items()),
            has_median_catchability=settings.loss == "least_absolute",
        )

    def terms(self, model: StockModel, values: Values) -> dict[str, Array]:
        """The model's terms and the user's. The compiler drops the outputs that no term reads."""
        history = model.history(values)
        terms = model.terms(values, history)
        if not self.term_parts:
            return terms
        built_in = model.outputs(values, history)
        _refuse_clashes("terms", dict(self.term_parts), terms)
        return terms | {name: self._term(part, values, built_in) for name, part in self.term_parts}

    def _term(self, part: Part, values: Values, built_in: Outputs) -> Array:
        """It is 0 in a peel that ends before a year which it reads, as the data of that year are."""

        def evaluate() -> Array:
            return part.array((), self._stock(values, built_in, for_term=True))

        is_kept = self._last_year_needed(part, values, built_in) <= self.last_year
        return jax.lax.cond(is_kept, evaluate, functools.partial(jnp.zeros, ()))

    def _last_year_needed(self, part: Part, values: Values, built_in: Outputs) -> int:
        stock = self._stock(values, built_in, for_term=True)
        jax.eval_shape(lambda: part.array((), stock))
        return stock._last_year_needed()

    def with_quantities(self, built_in: Outputs, values: Values) -> Outputs:
        stock = self._stock(values, built_in, for_term=False)
        derived = {name: stock._derived(name) for name, _ in self.quantity_parts}
        return dataclasses.replace(
            built_in,
            series=built_in.series | {name: value for name, value in derived.items() if value.ndim},
            quantities=built_in.quantities
            | {name: value for name, value in derived.items() if not value.ndim},
        )

    def _stock(self, values: Values, built_in: Outputs, for_term: bool) -> Stock:
        quantities = dict(self.quantity_parts)
        _refuse_clashes("quantities", quantities, built_in.series | built_in.quantities)
        without_gradient = []
        if for_term and self.has_median_catchability:
            without_gradient = [name for name in built_in.quantities if name.startswith("index.")]
        return Stock(values, built_in, dict(self.coordinates), quantities, self.last_year, without_gradient)


def _refuse_clashes(key: str, names: Iterable[str], taken: Container[str]) -> None:
    if clashing := [name for name in names if name in taken]:
        raise InputError(
            Problem(f"setting {key}", f"scal's results already use the name '{name}'", "Choose another.")
            for name in clashing
        )


def all_outputs(program: Program, x: Array) -> Outputs:
    """The model's outputs, with the user's series and quantities among them."""
    values = program.packing.values(x)
    built_in = program.density.outputs(values)
    return built_in if program.user_parts is None else program.user_parts.with_quantities(built_in, values)


def last_years_needed(program: Program, x: Array) -> dict[str, int]:
    """By the user's term, the year that a peel must include for it to count. Nothing is compiled."""
    years: dict[str, int] = {}

    def trace(program: Program, x: Array) -> None:
        values = program.packing.values(x)
        built_in = program.density.outputs(values)
        for name, part in program.user_parts.term_parts:
            years[name] = program.user_parts._last_year_needed(part, values, built_in)

    if program.user_parts is not None and program.user_parts.term_parts:
        jax.eval_shape(trace, program, x)
    return years
