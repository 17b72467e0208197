"""Every key of a model file acts, or a note says that it does not. All data are simulated."""

import functools

import jax
import numpy as np
import pandas as pd
import pytest
import stocks
from numpy.testing import assert_allclose

import scal
from scal.engine.methods import method_of
from scal.inference.parameters import Free, Packing
from scal.spec.companions import COMPANIONS
from scal.spec.production import ProductionSettings
from scal.spec.settings import Settings

NORMAL = {"distribution": "normal", "mean": 0.3, "sd": 0.05}
M, NET, SURVEY = "biology.female.natural_mortality", "fleets.net.selectivity", "fleets.survey"
Q, LIMITS = f"{SURVEY}.index.catchability", "fleets.line.retention.size_limits"
CURVE = {"midpoint": 40, "spread": 3}
FIXED_F = {"fleets.line.f": {"value": 0.1, "estimate": False}}
BETWEEN = {
    "young_age": 1,
    "young_length": 20,
    "old_length": 70,
    "rate": 0.3,
    "young_spread": 0.1,
    "old_spread": 0.1,
}


def with_columns(model, table, **columns):
    return model.with_data({table: model.data[table].assign(**columns)})


def by_age():
    """Weights from a table, and nothing by length."""
    settings, tables = stocks.plain_settings(), stocks.plain_tables()
    del tables["length_compositions"], settings["fleets"]["line"]["retention"]
    for fleet in settings["fleets"].values():
        fleet.pop("lengths", None)
        fleet["selectivity"] = stocks.logistic(3, 2, by="age")
    tables["weight_at_age"] = stocks.table(
        series=["stock", "survey"],
        year=2001,
        sex=["female", "male"],
        age=range(1, 11),
        weight=lambda frame: 400.0 * frame["age"],
    )
    return scal.load(settings, data=tables)


def without_survey_lengths():
    settings, tables = stocks.plain_settings(), stocks.plain_tables()
    del settings["fleets"]["survey"]["lengths"]
    tables["length_compositions"] = tables["length_compositions"].query("fleet == 'line'")
    return scal.load(settings, data=tables)


def flounder():
    return scal.load("yellowtail-flounder")


MODELS = {
    "plain": stocks.plain,
    "one sex": stocks.one_sex,
    "by age": by_age,
    "index only": without_survey_lengths,
    "catch SDs": lambda: with_columns(stocks.plain(), "catch", log_sd=0.1),
    "dated": lambda: with_columns(stocks.plain(), "indices", timing=0.7),
    "flounder": flounder,
    "index advice": lambda: scal.load("us-halibut"),
    "gear": lambda: scal.load("greenland-halibut-grid"),
    "catch rates": lambda: scal.load("flatfish-bycatch"),
}
built = functools.cache(lambda name: MODELS[name]())

# A model, settings that make a key idle, that key, a value for it, and any other name that the note uses.
CASES = [
    ("plain", {}, f"{M}.prior", NORMAL),
    ("plain", {}, f"{M}.phase", 3),
    ("plain", {}, f"{M}.scale", "log"),
    ("plain", {}, f"{M}.upper", 0.5, f"the bounds of {M}"),
    ("plain", {}, f"{M}.lower", 0.1, f"the bounds of {M}"),
    ("plain", {}, f"{NET}.midpoint.block_effect", "add"),
    (
        "plain",
        {},
        f"{NET}.width.blocks",
        [{"first_year": 1990, "last_year": 2000, "value": 3}],
        "width[1990]",
    ),
    ("plain", {f"{NET}.width.blocks": [{"first_year": 2001, "value": 3}]}, f"{NET}.width.value", 5),
    ("plain", {}, f"{NET}.width.deviations", {"form": "independent", "sd": 1, "estimate": False}),
    (
        "plain",
        {Q: 1, f"{SURVEY}.index.first_year": 2010},
        f"{Q}.blocks",
        [{"first_year": 2003, "last_year": 2005, "value": 2}],
        "catchability[2003]",
    ),
    ("plain", {"recruitment.deviations.estimate": False}, "recruitment.deviations.sum_to_zero", True),
    ("plain", {"recruitment.deviations.random": True}, "recruitment.deviations.upper", 3),
    ("plain", {}, "objective.prior_weight", 5),
    ("plain", {}, "prior_only", {"spare": 1}, "prior_only.spare"),
    ("plain", {"size.key": "density"}, "objective.normal_cdf", "polynomial"),
    ("plain", {}, "size.plus_group_decay", 0.5),
    ("plain", {}, "stock.sample_age_bins", [1, 2, 3]),
    ("by age", {}, "stock.sample_length_bins", [10, 20, 30]),
    ("plain", {"fleets.*.lengths.bins": list(stocks.BINS)}, "stock.sample_length_bins", [10, 20, 30]),
    ("by age", {}, "stock.length_bins", [10, 20, 30]),
    ("by age", {}, "size.added_sd", 2),
    ("by age", {}, "size.steps_per_year", 4),
    ("by age", {}, "size.plus_group", "curve"),
    ("by age", {}, "size.key", "density"),
    ("by age", {}, "biology.male.growth", stocks.biology(50, 0.2)["growth"]),
    ("by age", {NET: stocks.logistic(35, 8)}, "biology.male.weight", {"coefficient": 0.02, "exponent": 3}),
    ("by age", {NET: stocks.logistic(35, 8)}, "size.weight_by", "mean_length"),
    (
        "plain",
        {M: None, f"{M}_at_age": {"1": 0.3, "10": 0.2}},
        f"{M}_at_age",
        {"1": 0.3, "10": 0.2, "15": 0.9},
        f"{M}_at_age.15",
    ),
    (
        "plain",
        {"maturity": {"by": "age", "first_age": 2, "values": [0] + [1] * 9}},
        "maturity.values",
        [1] * 10,
    ),
    ("plain", {"recruitment.regime": 0.1}, "recruitment.initial_regime_weight", 1),
    ("plain", {}, "recruitment.late_expectation", {"first_year": 2030, "multiplier": 2}),
    (
        "plain",
        {"recruitment.bias_correction": {"first_year": 2005, "values": [1, 1]}},
        "recruitment.bias_correction.maximum",
        0.5,
    ),
    (
        "plain",
        {
            "recruitment.bias_correction": {},
            "recruitment.deviations.random": True,
            "recruitment.initial_deviations": 0,
        },
        "recruitment.bias_correction.ramp",
        [2003, 2005, 2010, 2012],
    ),
    (
        "plain",
        {"recruitment.deviations": 0, "recruitment.initial_deviations": 0, "objective.constants": "all"},
        "recruitment.bias_correction",
        {"maximum": 0.9},
    ),
    ("catch SDs", {"fishing.max_f": 0.02}, "fishing.shortfall_sd", 0.3),
    ("plain", {"fishing": {"method": "pope", "max_f": 0.21}}, "fleets.net.catch_weight", 3),
    ("plain", {}, "fleets.net.initial_catch", {"value": 100, "log_sd": 0.1}),
    ("plain", {"fishing.by_length": False}, "fleets.line.retention.discard_mortality", 0.9),
    ("plain", {"fishing.by_length": False}, "fleets.line.retention.discard_survival", CURVE),
    ("plain", {"fishing.by_length": False}, NET, stocks.logistic(70, 8)),
    (
        "plain",
        {},
        LIMITS,
        [{"first_year": 2010, "minimum": 50}, {"first_year": 2031, "minimum": 60}],
        f"{LIMITS}.1",
    ),
    ("plain", {}, f"{LIMITS}.0.maximum", 800),
    ("plain", {NET: {"form": "mirror", "fleet": "line"}}, f"{NET}.by", "age"),
    ("plain", {f"{NET}.normalise": "ages", f"{NET}.male": {}}, f"{NET}.male.height", 0.5),
    (
        "one sex",
        {"fleets.trawl.index.partition": "whole", "fleets.trawl.retention": {"discard_mortality": 1}}
        | {"fleets.trawl.retention.curve": CURVE},
        "fleets.trawl.retention.curve.male_offset",
        10,
    ),
    ("index only", {f"{SURVEY}.index.measures": "spawning_biomass"}, f"{SURVEY}.timing", 0.9),
    ("index only", {f"{SURVEY}.index.measures": "recruits"}, f"{SURVEY}.selectivity", stocks.logistic(60, 9)),
    ("index only", {f"{SURVEY}.index.timing": 0.1}, f"{SURVEY}.timing", 0.9),
    ("index only", {f"{SURVEY}.index.partition": "whole"}, f"{SURVEY}.retention", {"curve": CURVE}),
    (
        "index only",
        {f"{SURVEY}.index.partition": "legal", f"{SURVEY}.retention": {"size_limits": [{"minimum": 40}]}},
        f"{SURVEY}.retention.width",
        5,
    ),
    ("plain", {}, f"{SURVEY}.index.partition", "legal", f'partition = "legal" in {SURVEY}.index'),
    ("dated", {}, f"{SURVEY}.index.timing", 0.1),
    ("catch SDs", {"fleets.line.f": {}}, "fleets.line.f.catch_sd", 0.2),
    ("catch SDs", {"fleets.line.f": {}}, "fleets.line.f.missing_sd", 0.2),
    ("catch SDs", {"fleets.line.f.exact_catch": True}, "fleets.line.catch_weight", 3),
    ("plain", {}, f"{SURVEY}.lengths.weight.female", 4),
    ("plain", {}, f"{SURVEY}.lengths.added_constant.combined", 0.01),
    ("plain", {}, f"{SURVEY}.lengths.combine_sexes_below", 40),
    ("one sex", {"fleets.pots.lengths.min_sample_size": 500}, "fleets.pots.lengths.sample_size_factor", 2),
    ("plain", {}, "size.binning", "stepwise"),
    (
        "plain",
        {"biology.*.growth": None, "biology.female.growth": BETWEEN, "biology.male.growth": BETWEEN},
        "size.varying_growth",
        "increments",
    ),
    (
        "plain",
        {M: None, f"{M}_at_age": {"1": 0.3, "10": 0.2}},
        "biology.female.mortality_ages",
        "interpolated",
    ),
    ("plain", {}, "ageing_error.spare", {"young_sd": 0.5, "old_sd": 1}),
    ("plain", {"recruitment.settlements.spring": {}}, "recruitment.settlements.spring.log_share", 1),
    ("plain", {}, "recruitment.starts_with_unsettled", False),
    ("plain", {}, "recruitment.late_independent_weight", 1),
    ("plain", {}, "recruitment.late_follows", "parameter"),
    ("flounder", {"production.time": "discrete"}, "fishing.max_f", 0.1),
    ("flounder", {"production.initial_depletion": 0.9}, "production.initial_penalty", 7),
    ("flounder", {"fleets.*.index.weight": 0, "fleets.russian.index.weight": 1}, "production.reweight", True),
    ("flounder", {}, "projection.autocorrelation", 0.5),
    ("flounder", {}, "projection.allocation", 1990),
    ("flounder", {}, "fleets.spare", {"kind": "survey"}),
    ("index advice", {"dcac": None, "envelope": None, "fsd": None}, "catch", "dead"),
    ("index advice", {"dcac": None, "rcrit": None, "fsd.replicates": 0}, "seed", 5),
    ("index advice", {}, "units.length", "mm"),
    ("gear", {"replicates": 0}, "seed", 5),
    ("gear", {}, "units.biomass", "kg"),
    ("catch rates", {"candidates": [["space"]]}, "harmonics", 3),
    ("catch rates", {"candidates": [["space"]]}, "fleet", "trawl"),
    ("catch rates", {"candidates": [["month"]]}, "space_basis", 12),
]
CASES += [
    ("plain", {}, "stock.equilibrium_age", 90),
    ("plain", {}, "recruitment.initial_shares", "by_cohort"),
    ("plain", {"seasons": {"months": [12]}}, "seasons.samples", "total"),
    ("plain", {}, "recruitment.sd_multipliers", {"2040": 2}),
    ("plain", {"objective.constants": "log_sd"}, "objective.lognormal_density", "of_log"),
    ("plain", FIXED_F, "fleets.line.f.step_sd", 0.2),
    ("plain", FIXED_F, "fleets.line.f.first_prior", {"median": 0.2, "sd": 1}),
]
CASES = [(*case, case[2])[:5] for case in CASES]
STOCK_CASES = [case for case in CASES if case[0] not in ("index advice", "gear", "catch rates")]


def identify(case):
    return f"{case[0]}: {case[2]}"


def idle_notes(model):
    return [note for note in model.notes if " no effect" in note]


def before_and_after(case):
    name, context, key, value, _ = case
    before = built(name).with_settings(context)
    return before, before.with_settings({key: value})


@pytest.mark.parametrize("case", CASES, ids=identify)
def test_an_idle_key_is_named_in_a_note(case):
    _, after = before_and_after(case)
    assert any(case[4] in note.partition(" no effect")[0] for note in idle_notes(after)), after.notes


@jax.jit
def terms_at(density, packing, x):
    return density.terms(packing.values(x)) | packing.prior_terms(x)


def fitted_terms(model):
    """The objective's terms at the starting values. This compiles far sooner than an evaluation."""
    spec = model._spec
    density = method_of(spec).model(spec, False)
    packing = Packing.of(spec.entries, spec.links, spec.settings.objective)
    return terms_at(density, packing, np.nan_to_num(Free.of(spec.entries).start, nan=5.0))


def test_several_idle_keys_together_leave_the_objective_as_it_was(truth):
    changes = {f"{M}.prior": NORMAL, "objective.prior_weight": 5, f"{SURVEY}.lengths.weight.female": 4}
    model = with_columns(truth.model.with_settings(changes), "length_compositions", sample_size=50)
    model = with_columns(model, "catch", log_sd=0.3)
    assert len(idle_notes(model)) == 5
    assert scal.evaluate(model).objective == pytest.approx(truth.objective, rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("case", STOCK_CASES, ids=identify)
def test_a_key_that_is_called_idle_leaves_the_fit_to_the_data_as_it_was(case):
    before, after = map(fitted_terms, before_and_after(case))
    # Under a bias correction, deviations that are fixed count the log of their fixed SD differently.
    names = [
        name
        for name in before
        if not name.startswith("recruitment.") or case[2] != "recruitment.bias_correction"
    ]
    assert np.isfinite([before[name] for name in names]).all()
    assert_allclose([after[name] for name in names], [before[name] for name in names], rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("plain", {}),
        ("one sex", {}),
        ("flounder", {}),
        ("gear", {"seed": 3}),
        ("catch rates", {"seed": 3, "harmonics": 3}),
        ("plain", {f"{M}.prior": NORMAL, "objective.fixed_priors": True, "objective.prior_weight": 2}),
        ("plain", {f"{M}.prior": NORMAL, f"{M}.estimate": True, f"{M}.phase": 3}),
        (
            "plain",
            {f"{NET}.width.upper": 20, f"{NET}.width.blocks": [{"first_year": 2010, "estimate": True}]},
        ),
        ("plain", {"stock.forecast_years": 3, f"{NET}.width.blocks": [{"first_year": 2022, "value": 3}]}),
        ("plain", {"size.plus_group": "curve", "size.plus_group_decay": 0.5}),
        ("plain", {"fleets.line.initial_catch": {"value": 100, "log_sd": 0.1}}),
    ],
)
def test_keys_that_act_get_no_note(name, changes):
    assert not idle_notes(built(name).with_settings(changes))


def test_notes_do_not_depend_on_which_defaults_were_written():
    for case in CASES[::20]:
        _, model = before_and_after(case)
        assert idle_notes(scal.load(model.settings, data=model.data)) == idle_notes(model)


READERS = pd.DataFrame({"name": "otolith", "age": range(1, 11), "mean": np.arange(1.5, 11), "sd": 0.5})


@pytest.mark.parametrize(
    ("changed", "expected"),
    [
        (lambda: built("catch SDs"), "catch: 'log_sd' has no effect .* only scales the penalty"),
        (
            lambda: with_columns(built("plain"), "length_compositions", sample_size=50),
            "sample_size of 'line' .* the multivariate_logistic likelihood weights all samples alike",
        ),
        (stocks.by_sex, "sample_size of 'net' in proportion_female has no effect"),
        (
            lambda: built("dated").with_settings({f"{SURVEY}.index.measures": "depletion"}),
            "the timing column of 'survey' in indices has no effect",
        ),
        (lambda: built("plain").with_data({"ageing_error": READERS}), "'otolith' of the table ageing_error"),
        (
            lambda: built("by age").with_settings({f"{SURVEY}.index.measures": "numbers"}),
            "the series 'survey' of weight_at_age",
        ),
        (
            lambda: built("plain").with_data(
                {"covariates": stocks.table(name="x", year=[1950, 2005], value=1)}
            ),
            "the table covariates before 2000",
        ),
        (lambda: built("index advice"), "discard_mortality in dcac, envelope, fsd has no effect"),
        (lambda: built("index advice"), "the index 'nefsc_spring'"),
        (lambda: built("index advice").with_settings({"fsd.replicates": 0}), "the cv of "),
        (
            lambda: built("index advice").with_data(
                {"catch": built("index advice").data["catch"].query("year < 2013")}
            ),
            r"in fsd, '\w+' after 201",
        ),
        (
            lambda: built("catch rates").with_settings({"candidates": [["space"]], "folds": 0}),
            "station has no effect: there is no cross-validation",
        ),
    ],
)
def test_an_idle_column_or_table_is_named_in_a_note(changed, expected):
    assert pd.Series(changed().notes).str.contains(expected).any()


# Keys that act wherever they are accepted, are refused where they would not, or are idle only with a section,
# a column or a sibling key that is tested above.
# Those of [projection], [reference_points] and [forecast] are tested with advice.
WITHOUT_A_CASE = """
a acting_on added added_constant added_prediction added_share added_spawners added_total after_ageing
afterwards age age_correlation age_selectivity ageing_error ages area areas ascending asymptote
asymptotic_length at at_age at_knee b ballpark basis before bias_curvature bins biology body_weight breakpoint
by_length bycatch candidates capacity catch_in catch_multiplier catchability chronic_loss coefficient
coefficient_by_season cohort_growth component conditional constant constants correlation correlation_form
counts counts_later_periods covariate cross_correlation curve curves cv dcac decay degrees_of_freedom density
descending descending_inflection descending_midpoint descending_slope descending_width description design
deviations_from deviations_of discards distribution dome early_deviations effect end end_is end_slope ends
envelope estimate exact_catch exponent exponent_by_season extra_power extra_sd f factors fecundity
female_fraction final first_age first_year fishing fixed_priors fixed_years flat_above fleet_weight fleets
folds follows forecast forecast_deviations forecast_years form fraction fraction_rebuilt from_area from_sex
fsd
full_in_sampling groups growth_pattern growth_patterns in_logs in_yield index indices inflection
initial_depletion initial_deviations initial_f initial_loss initial_numbers initial_recruits initial_seasons
jacobian join kd kd_grid kind knee kp kp_grid last_f last_period last_year late_deviations lengths likelihood
log log_catchability_prior log_compensation log_f log_median_weight log_multipliers log_numbers log_odds
log_recruits_weight log_sd log_sd_count lorenzen loss male male_log_height male_share male_steps male_values
margin mature maturity max_age max_length mean mean_indices mean_of mean_of_ages mean_size measure measures
median medians method midpoint midpoint_share min_age min_sample_size minimum missing_numbers mixing_periods
month months mortality_by_maturity movement msy multiplier multipliers name natural_mortality negligible_below
next_catch normalise numbers numbers_at_age objective offset old_age old_bias old_length old_log_odds old_sd
old_spread oldest_f overdispersion pads_absent_sex patterns peak penalty plateau platoons plus_age
plus_f_ratio points pool_tails position power predation process_error production projection proportion_female
quantities random random_walk range rate rcrit recruitment reference_points regime relative_steepness
relative_to replicates residual response routes same_as sample_size sd sd_curvature sd_ratio seasons
settlements sex sex_change sex_ratio shape shares shortfall_weight shuffles simulate size size_at_age sizes
slope smaller_fish smooth smooths soft_bounds solved_years spawning spread spread_by start start_slope station
stationary steepness steps stock strength sum_weight summary_age survivors swept_area t0 tag_reporting tags
taper_below terms theta time to_area top total_weight trend unfished unfished_biology unit
unit_variance_weight units variance_power vpa window windows without_catch year year_correlation young_age
young_bias young_length young_sd young_spread zero_before_knots zeros
"""


def test_every_key_is_known_to_act_or_has_a_case():
    """A new key fails here. If it can be idle, add a check in scal/spec/idle and a case above."""
    keys = set()
    for kind in (Settings, ProductionSettings, *COMPANIONS.values()):
        schema = kind.model_json_schema()
        for name, section in {"": schema, **schema.get("$defs", {})}.items():
            if not name.strip("_").startswith(
                ("Projection", "ReferencePoints", "Exploitable", "Future", "Unf", "Intermediate", "Forecast")
            ):
                keys |= set(section.get("properties", ()))
    with_case = {part for case in CASES for part in case[2].split(".")[-1:]}
    assert keys - with_case == set(WITHOUT_A_CASE.split())
