"""Checks of a VPA's settings: the parts that it cannot have, and that each cohort has a start."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from scal.spec.age_groups import group_faults, group_name
from scal.spec.age_tables import BEFORE_SPAWNING, WEIGHT
from scal.spec.entries import declared
from scal.spec.fleets import Fishery, Fleet, Predator, Survey
from scal.spec.idle.notes import is_default
from scal.spec.layouts import NUMBERS_AT_AGE
from scal.spec.parameter import Parameter
from scal.spec.problems import Problem, listing, suggest
from scal.spec.section import KeyPath, Locator, Section
from scal.spec.selectivity import Flat
from scal.spec.settings import Settings
from scal.spec.stock_recruit import PastRecruitment, RandomWalkRecruitment
from scal.spec.vpa import FRule, Vpa

Fault = tuple[KeyPath, str, str]
_TABLES = (
    *("catch", NUMBERS_AT_AGE, "indices", "covariates", "aliases"),
    *(WEIGHT, "maturity_at_age", "natural_mortality_at_age", BEFORE_SPAWNING),
)
_STRUCTURE = ("seasons", "areas", "movement", "growth_patterns", "sex_change", "process_error", "tags")
_OF_FISHERY = ("kind", "catch_in", "bycatch", "index", "numbers_at_age", "selectivity")
_OF_SURVEY = ("kind", "timing", "index", "numbers_at_age", "selectivity", "age_selectivity")
_OF_CURVE = ("form", "sd", "autocorrelation", "bias_correction", "mean", "unfished", "added_spawners")
_LEAST_SQUARES = "a VPA is tuned by least squares on logs"
_MEASURES = ("biomass", "numbers", "spawning_biomass", "recruits", "fishing_mortality")


def setting_problems(settings: Settings, tables: Mapping[str, object], locate: Locator) -> Iterator[Problem]:
    """Of `tables`, only the names are used."""
    if (section := settings.vpa) is None:
        if isinstance(settings.recruitment, PastRecruitment):
            what = 'form = "past" is for a VPA'
            yield Problem(locate(("recruitment", "form")), what, 'Add [vpa], or use form = "mean".')
        return
    faults = [
        *_stock_faults(settings),
        *_table_faults(tables),
        *_recruitment_faults(settings),
        *_cohort_faults(section, range(settings.stock.first_age, settings.stock.plus_age)),
    ]
    for name, fleet in settings.fleets.items():
        faults += [(("fleets", name, *path), *rest) for path, *rest in _fleet_faults(fleet)]  # type: ignore[misc]
    surveys = [name for name, fleet in settings.fleets.items() if isinstance(fleet, Survey)]
    for name in (name for name in section.mean_indices if name not in surveys):
        faults.append((("vpa", "mean_indices"), f"the model has no survey '{name}'", suggest(name, surveys)))
    yield from (Problem(locate(path), what, remedy) for path, what, remedy in faults)


def _stated(section: Section) -> list[str]:
    """The keys that differ from their defaults."""

    def is_stated(key: str) -> bool:
        field = type(section).model_fields[key]
        if field.validate_default and isinstance(field.default, float):  # a fixed parameter
            return bool(getattr(section, key) != type(getattr(section, key)).model_validate(field.default))
        return not is_default(section, key)

    return [key for key in type(section).model_fields if is_stated(key)]


def _stock_faults(settings: Settings) -> Iterator[Fault]:
    if len(settings.sexes) > 1:
        remedy = f"Give [biology.combined]. The series 'spawning' of {WEIGHT} can carry a sex ratio."
        yield ("biology",), "a VPA pools the sexes", remedy
    for key in (key for key in _STRUCTURE if getattr(settings, key)):
        yield (key,), f"a VPA cannot have {key}", "Remove this section."
    if settings.size.platoons:
        yield ("size", "platoons"), "a VPA cannot have platoons", "Remove them."
    if any(biology.growth for biology in settings.biology.values()):
        yield ("biology",), "a VPA has no lengths", f"Remove 'growth', and give the table {WEIGHT}."
    for key in (key for key in _stated(settings.fishing) if key != "max_f"):
        remedy = "Remove it; vpa.method chooses the catch equation."
        yield ("fishing", key), f"a VPA has no use for fishing.{key}", remedy
    if settings.stock.first_age == 0 and settings.spawning.timing:
        remedy = f"Start at age 1, or give the table {BEFORE_SPAWNING} in its place."
        yield ("spawning", "timing"), "in a VPA, recruits must be there on the first day", remedy
    for path in (path for path, item in declared(settings) if getattr(item, "random", False)):
        yield (*path, "random"), "a VPA cannot have random effects", "Remove this key."


def _table_faults(tables: Mapping[str, object]) -> Iterator[Fault]:
    for name in (name for name in (NUMBERS_AT_AGE, WEIGHT) if name not in tables):
        yield ("tables",), f"a VPA needs the table {name}", f"Name one as '{name}'."
    for name in (name for name in tables if name not in _TABLES):
        yield ("tables", name), f"a VPA cannot use {name}", f"Remove it, or give it as {NUMBERS_AT_AGE}."


def _recruitment_faults(settings: Settings) -> Iterator[Fault]:
    """A curve serves reference points and projections alone, so nothing could estimate it."""
    section = settings.recruitment
    if isinstance(section, RandomWalkRecruitment):
        yield ("recruitment", "form"), "a VPA's recruits are not a random walk", "Remove [recruitment]."
        return
    is_past = isinstance(section, PastRecruitment)
    allowed = ["form"] if is_past else [*_OF_CURVE, *section.curve_parameters]
    for key in (key for key in _stated(section) if key not in allowed):
        yield ("recruitment", key), "a VPA's recruits follow from the catches", f"Remove '{key}'."
    for path, item in declared(section, ("recruitment",)):
        if isinstance(item, Parameter) and item.estimate and not (item.log or item.same_as):
            remedy = f"Give '{path[1]}' as a number, for advice, or remove [recruitment]."
            yield path, "a VPA cannot estimate a stock-recruit curve", remedy
    if is_past and settings.projection.recruitment != "recruits":
        remedy = 'Set it to "recruits", or give a curve in [recruitment].'
        yield ("projection", "recruitment"), "this VPA has no stock-recruit curve to project with", remedy


def _fleet_faults(fleet: Fleet) -> Iterator[Fault]:
    if isinstance(fleet, Predator):
        yield ("kind",), "a VPA cannot have predators", "Add what they eat to natural mortality."
        return
    is_fishery = isinstance(fleet, Fishery)
    for key in (key for key in _stated(fleet) if key not in (_OF_FISHERY if is_fishery else _OF_SURVEY)):
        yield (key,), f"a {fleet.kind} in a VPA cannot have '{key}'", "Remove it."
    if is_fishery and not (isinstance(fleet.selectivity, Flat) and _stated(fleet.selectivity) == ["form"]):
        yield ("selectivity",), "in a VPA, a fishery's selectivity follows from its catch", "Remove it."
    if is_fishery and fleet.numbers_at_age:
        for key in _stated(fleet.numbers_at_age):
            yield (NUMBERS_AT_AGE, key), "a VPA takes the catch at age as exact", f"Remove '{key}'."
    elif fleet.numbers_at_age and fleet.numbers_at_age.correlation:
        yield (NUMBERS_AT_AGE, "correlation"), _LEAST_SQUARES, "Remove 'correlation'."
    if (index := fleet.index) and index.likelihood not in (None, "lognormal"):
        yield ("index", "likelihood"), _LEAST_SQUARES, "Remove 'likelihood'."
    if index and index.measures not in _MEASURES:
        what = f"a VPA cannot be tuned to an index of {index.measures}"
        yield ("index", "measures"), what, f"Use one of: {listing(_MEASURES)}."
    for key in (key for key in ("selectivity", "age_selectivity") if not is_fishery):
        if getattr(getattr(fleet, key), "form", None) == "mirror":
            yield (key,), "a VPA's fleets cannot mirror a selectivity", "Give the curve itself."


def _cohort_faults(section: Vpa, ages: range) -> Iterator[Fault]:
    """`ages` are those below the plus group."""
    younger = ages[:-1]
    if isinstance(section.oldest_f, FRule):
        faults = group_faults([section.oldest_f.ages], younger)
        yield from ((("vpa", "oldest_f", "ages"), *fault) for fault in faults)
    for age in (age for age in section.tuned_ages if age not in younger):
        remedy = f"Use ages {group_name(ages[1:])}: survivors have their age in the year after the last."
        yield ("vpa", "survivors", str(age + 1)), f"the survivors at age {age + 1} cannot be given", remedy
    yield from ((("vpa", "last_f"), *fault) for fault in group_faults(section.last_f, ages))
    last_f = section.last_f_by_age
    if both := sorted(last_f.keys() & section.tuned_ages):
        what = f"the last F at age {listing(both)} also follows from the survivors, which are a year older"
        yield ("vpa", "last_f"), what, "Remove one of the two."
    if unset := sorted(set(younger) - last_f.keys() - set(section.tuned_ages)):
        remedy = (
            f"Add age {group_name(age + 1 for age in unset)} to vpa.survivors, or age {group_name(unset)} to "
            "vpa.last_f."
        )
        yield ("vpa",), f"nothing sets the last year's F at age {listing(unset)}", remedy
    known = {*section.tuned_ages, *(age for age, f in last_f.items() if not isinstance(f, FRule))}
    for group, rule in section.last_f.items():
        if isinstance(rule, FRule) and (unknown := sorted(set(rule.source_ages) - known)):
            what = f"the last F at age {listing(unknown)} is not known before this rule is applied"
            yield ("vpa", "last_f", group, "ages"), what, "Use ages that have survivors or a given F."
