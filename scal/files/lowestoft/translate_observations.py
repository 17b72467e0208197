"""How each fleet's numbers at age or index are fitted: catchabilities, powers, SDs and correlations."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from scal.files.lowestoft.configuration import Configuration
from scal.files.lowestoft.data import Fleet
from scal.files.lowestoft.defaults import NONE
from scal.files.lowestoft.shared_keys import Settings, SharedKeys, ages_by_key
from scal.spec.age_groups import group_name
from scal.spec.problems import listing

_Q = "keyLogFpar"
_POWER = "keyQpow"
_SD = "keyVarObs"
_LINK = "predVarObsLink"
_CORRELATION = "keyCorObs"
_STARTS: dict[str, Settings] = {
    _Q: {"value": math.exp(-5)},
    _POWER: {"value": 1.0},
    _SD: {"value": math.exp(-0.35)},
    _LINK: {"value": 2.0, "lower": 1.0},
    _CORRELATION: {"value": 0.5 ** math.exp(0.05)},
}
# With the link, SAM's parameter is the log of the square of `sd`.
_LINKED_SD = {"value": math.exp(-0.35 / 2)}
_EXTRA_POWER = {"value": 0.0, "lower": -1.0}
_SPAWNING_BIOMASS = 0
_MEASURES = {_SPAWNING_BIOMASS: "spawning_biomass", 5: "biomass", 6: "numbers"}
_REFUSED_MEASURES = {
    1: "an index of the catch",
    2: "an index of the fishable biomass",
    3: "a total catch in weight",
    4: "total landings in weight",
    10: "an index of Fbar",
}


class Observations:
    def __init__(self, configuration: Configuration, caught_ages: range, has_curve: bool) -> None:
        self._configuration = configuration
        data = self._data = configuration.data
        count = len(data.fleets)
        self._ages = [caught_ages, *map(data.ages_of, data.fleets[1:])]
        self._structures = configuration.words("obsCorStruct", ("ID", "AR", "US"))
        self._measures = configuration.integers("keyBiomassTreat", count)
        self.weights_are_variances = bool(configuration.codes("fixVarToWeight", (0, 1), 1, count)[0])
        self._matrices = {name: configuration.matrix(name) for name in _STARTS}
        self._shared = {name: SharedKeys(self._uninformed(name)) for name in _STARTS}
        # SAM's start puts the first states at any scale, from which a search may never reach a curve's.
        self._starts: dict[str, Settings] = _STARTS | ({_Q: {}} if has_curve else {})
        self._refuse_options()

    @property
    def has_linked_gaps(self) -> bool:
        """Whether a missing value has its variance tied to the prediction."""
        return any(
            key != NONE and not fleet.is_observed[:, age - fleet.observations.ages[0]].all()
            for fleet in self._data.fleets
            for age, key in self._keys(_LINK, fleet).items()
        )

    def _keys(self, name: str, fleet: Fleet) -> dict[int, int]:
        """By age, for the ages at which SAM reads this fleet's row."""
        ages = self._ages[fleet.row]
        is_read = {
            _Q: fleet.row > 0,
            _POWER: fleet.row > 0 and (fleet.is_by_age or self._measures[fleet.row] == _SPAWNING_BIOMASS),
            _SD: True,
            _LINK: fleet.is_by_age,
            _CORRELATION: self._structures[fleet.row] == "AR",
        }[name]
        row = self._matrices[name][fleet.row]
        ages = ages[:-1] if name == _CORRELATION else ages
        return {age: int(row[age - self._data.ages[0]]) for age in ages if is_read}

    def _informed_ages(self, name: str, fleet: Fleet) -> Iterator[int]:
        is_observed = fleet.is_observed
        if name == _SD and self.weights_are_variances and fleet.observations.weights is not None:
            is_observed = is_observed & np.isnan(fleet.observations.weights)
        for column, age in enumerate(self._data.ages_of(fleet)):
            if name == _CORRELATION or is_observed[:, column].any():
                yield age

    def _uninformed(self, name: str) -> set[int]:
        """The keys that act only on missing values. With a note on these, and on those that act on none."""
        read = set[int]()
        informed = set[int]()
        for fleet in self._data.fleets:
            keys = self._keys(name, fleet)
            read.update(keys.values())
            informed.update(keys[age] for age in self._informed_ages(name, fleet) if age in keys)
        if idle := sorted(set(self._matrices[name].ravel().tolist()) - read - {NONE}):
            self._configuration.note(name, f"key {listing(idle)} applies to no observation, and is not used")
        if held := sorted(read - informed - {NONE}):
            self._configuration.note(name, f"no observation informs key {listing(held)}, so it is fixed")
        return set(held)

    def _refuse_options(self) -> None:
        configuration = self._configuration
        if "ALN" in configuration.words("obsLikelihoodFlag", ("LN", "ALN")):
            option = 'the additive logistic normal likelihood ("ALN") in SAM\'s files'
            configuration.refuse("obsLikelihoodFlag", option, 'Use "LN".')
        if "US" in self._structures:
            configuration.refuse("obsCorStruct", 'unstructured correlations ("US")', 'Use "AR" or "ID".')
        is_linked: dict[int, set[bool]] = {}
        for fleet in self._data.fleets:
            links = self._keys(_LINK, fleet)
            for age, key in self._keys(_SD, fleet).items():
                is_linked.setdefault(key, set()).add(links.get(age, NONE) != NONE)
            if fleet.observations.weights is not None and set(links.values()) != {NONE}:
                option = "a variance tied to the prediction where observations have weights"
                configuration.refuse(_LINK, option, "Remove one of them.", fleet.row)
        if mixed := sorted(key for key, kinds in is_linked.items() if len(kinds) > 1):
            option = f"one variance ({_SD} {listing(mixed)}) for observations with and without this link"
            configuration.refuse(_LINK, option, f"Give them separate keys in {_SD}.")
        powers = [
            {key for fleet in self._data.fleets if fleet.is_by_age == kind for key in self._powers(fleet)}
            for kind in (True, False)
        ]
        if powers[0] & powers[1]:
            option = "one power for an index by age and one of spawning biomass"
            configuration.refuse(_POWER, option, "Give them separate keys.")

    def _powers(self, fleet: Fleet) -> set[int]:
        return set(self._keys(_POWER, fleet).values()) - {NONE}

    def _required_keys(self, name: str, fleet: Fleet) -> dict[int, int]:
        keys = self._keys(name, fleet)
        if absent := [age for age, key in keys.items() if key == NONE]:
            what = f"'{fleet.name}' has no key in the column of age {group_name(absent)}"
            remedy = "Give one, and check that the rows are in the order of the surveys."
            self._configuration.fail(name, what, remedy, fleet.row)
        return keys

    def numbers_at_age(self, fleet: Fleet) -> Settings:
        prefix = f"fleets.{fleet.name}.numbers_at_age"
        links = self._keys(_LINK, fleet)
        section: Settings = {"sd": {}}
        for number, ages in ages_by_key(self._required_keys(_SD, fleet)).items():
            start = _STARTS[_SD] if links[ages[0]] == NONE else _LINKED_SD
            group = group_name(ages)
            section["sd"][group] = self._shared[_SD].parameter(number, f"{prefix}.sd.{group}", start)
        if set(self._keys(_CORRELATION, fleet).values()) == {NONE}:
            text = f"'{fleet.name}' is \"AR\" but has no keys, so as in SAM its errors are independent"
            self._configuration.note(_CORRELATION, text, fleet.row)
        else:  # a pair of ages without a key would have a correlation of 1
            self._required_keys(_CORRELATION, fleet)
        names = {"catchability": _Q, "power": _POWER, "variance_power": _LINK, "correlation": _CORRELATION}
        for key, name in names.items():
            if groups := self._shared[name].by_ages(
                self._keys(name, fleet), f"{prefix}.{key}", self._starts[name]
            ):
                section[key] = groups
        if absolute := [age for age, key in self._keys(_Q, fleet).items() if key == NONE]:
            text = f"'{fleet.name}' has no key at age {group_name(absolute)}, so its catchability is 1 there"
            self._configuration.note(_Q, text, fleet.row)
            section.setdefault("catchability", {})[group_name(absolute)] = 1.0
        return section

    def index(self, fleet: Fleet) -> Settings:
        """Of a survey without ages."""
        code = self._measures[fleet.row]
        if code not in _MEASURES:
            option = f"{_REFUSED_MEASURES.get(code, 'this kind of index')} (code {code}, for '{fleet.name}')"
            self._configuration.refuse("keyBiomassTreat", option, "Use 0, 5 or 6.")
            return {}

        def parameter(name: str, key: str, start: Settings) -> Settings:
            [number] = self._required_keys(name, fleet).values()
            return self._shared[name].parameter(number, f"fleets.{fleet.name}.index.{key}", start)

        section: Settings = {"measures": _MEASURES[code], "sd": parameter(_SD, "sd", _STARTS[_SD])}
        if code == _SPAWNING_BIOMASS and NONE in self._keys(_Q, fleet).values():
            self._configuration.note(_Q, f"'{fleet.name}' has no key, so its catchability is 1", fleet.row)
            section["catchability"] = 1.0
        else:
            section["catchability"] = parameter(_Q, "catchability", _STARTS[_Q])
        if self._powers(fleet):
            section["extra_power"] = parameter(_POWER, "extra_power", _EXTRA_POWER)
        return section
