"""The one argument of a user's term or derived quantity: the stock at given parameter values."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Scalar
from scal.engine.outputs import AXES, Outputs
from scal.spec.parts import Part
from scal.spec.problems import InputError, Problem, listing, suggest
from scal.values import Values

Label = int | float | str
Labels = Label | Iterable[Label]

# Quantities with these prefixes depend on the stock in the model's last year.
_OF_LAST_YEAR = ("final_", "next_", "lowest_")


class Stock:
    """Parameters and derived values, by the names that a fit's tables give them.

    Every read is by label. JAX does not check positions, so that indexing by a year would go unnoticed.
    """

    def __init__(
        self,
        values: Values,
        outputs: Outputs,
        coordinates: Mapping[str, Sequence[Label]],
        quantities: Mapping[str, Part],
        last_year: Scalar,
        without_gradient: Sequence[str] = (),
    ) -> None:
        """`coordinates` are by axis and by series of parameters, and `quantities` are the user's."""
        self._values = values
        self._outputs = outputs
        self._coordinates = coordinates
        self._user_quantities = quantities
        self._last_year = last_year
        self._without_gradient = without_gradient
        self._being_derived: list[str] = []
        self._latest_year_read = 0
        self._has_read_all_years = False
        self._allows_for_peels = False

    @property
    def years(self) -> np.ndarray:
        return np.array(self._coordinates["year"])

    @property
    def last_year(self) -> Scalar:
        """The last of `years`, or in a retrospective peel the last that has data."""
        self._allows_for_peels = True
        return self._last_year

    def parameter(self, name: str) -> Array:
        """By its name in `model.parameters`. A series, as "recruitment.deviations", is also one array."""
        if name in self._values:
            return self._values[name]
        elements = {
            f"{series}[{label}]": (series, position)
            for series in self._values
            for position, label in enumerate(self._coordinates.get(series, ()))
        }
        if name not in elements:
            raise _unknown("parameter", name, [*self._values, *elements])
        series, position = elements[name]
        return self._values[series][position]

    def quantity(self, name: str) -> Array:
        """By its name in `fit.quantities`."""
        if name in self._without_gradient:
            raise LookupError(f"'{name}' has no gradient under this loss, so a term cannot use it")
        if name in self._user_quantities:
            value = self._derived(name)
        elif name in self._outputs.quantities:
            value = self._outputs.quantities[name]
            if name.startswith(_OF_LAST_YEAR):
                self._note_read(self.years[-1:])
        elif name in self._outputs.series:
            value = self._outputs.series[name]
        else:
            raise _unknown("quantity", name, [*self._outputs.quantities, *self._user_quantities])
        if jnp.ndim(value):
            raise LookupError(f"'{name}' is a series: read it with stock.series(name, years)")
        return value

    def series(self, name: str, years: Labels) -> Array:
        """By its name in `fit.series`: a number for one year, and an array for several."""
        positions = self._positions("year", years)
        had_read_all_years = self._has_read_all_years
        if name in self._user_quantities:
            values = self._derived(name)
        elif name in self._outputs.series:
            values = self._outputs.series[name]
        elif name in self._outputs.quantities:
            values = self._outputs.quantities[name]
        else:
            raise _unknown("series", name, [*self._outputs.series, *self._user_quantities])
        if not jnp.ndim(values):
            raise LookupError(f"'{name}' is one number: read it with stock.quantity(name)")
        # A user's series reads every year, but only those that are taken from it count.
        self._has_read_all_years = had_read_all_years
        self._note_read(self.years[positions])
        return values[positions]

    def array(self, name: str, /, **labels: Labels) -> Array:
        """By its name in `fit.arrays`, and with the same axes. `year=2010` or `age=[3, 4]` select from it."""
        if name not in self._outputs.arrays:
            raise _unknown("array", name, self._outputs.arrays)
        axes = AXES[name]
        selectable = [axis for axis in axes if axis in self._coordinates]
        if unknown := [axis for axis in labels if axis not in selectable]:
            raise _unknown(f"axis of '{name}' named", unknown[0], selectable)
        if "year" in axes:
            self._note_read(self.years[self._positions("year", labels.get("year", self.years))])
        array = self._outputs.arrays[name]
        for number, axis in reversed(list(enumerate(axes))):
            if axis in labels:
                array = jnp.take(array, self._positions(axis, labels[axis]), axis=number)
        return array

    def _derived(self, name: str) -> Array:
        """One of the user's quantities: a number, or a value for each year."""
        if name in self._being_derived:
            raise LookupError(f"the quantity '{name}' depends on itself")
        self._being_derived.append(name)
        value = self._user_quantities[name].array(None, self)
        self._being_derived.pop()
        if value.shape not in ((), self.years.shape):
            what = f"it returned an array of shape {value.shape}"
            remedy = f"Return one number, or one for each of the {len(self.years)} years."
            raise InputError(Problem(f"quantity '{name}'", what, remedy))
        return value

    def _positions(self, axis: str, labels: Labels) -> np.ndarray:
        known = list(self._coordinates[axis])
        is_single = isinstance(labels, str | numbers.Number)
        wanted: list[Any] = [labels] if is_single else np.asarray(list(labels)).tolist()  # type: ignore[arg-type]
        if missing := [label for label in wanted if label not in known]:
            there_are = listing(known) if len(known) < 7 else f"{known[0]} to {known[-1]}"
            raise LookupError(f"the model has no {axis} {missing[0]!r}: it has {there_are}")
        positions = np.array([known.index(label) for label in wanted], dtype=int)
        return positions[0] if is_single else positions

    def _note_read(self, years: np.ndarray) -> None:
        if np.array_equal(years, self.years):
            self._has_read_all_years = True
        else:
            self._latest_year_read = int(np.max(years, initial=self._latest_year_read))

    def _last_year_needed(self) -> int:
        """The year that a peel must include for what has been read, unless the reader allows for peels."""
        if self._allows_for_peels:
            return 0
        return int(self.years[-1]) if self._has_read_all_years else self._latest_year_read


def _unknown(kind: str, name: object, known: Iterable[str]) -> LookupError:
    return LookupError(f"there is no {kind} {name!r}. {suggest(str(name), known)}")
