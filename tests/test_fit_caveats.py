"""What a fit says about results that converged but may mislead. All data are simulated."""

import pytest

import scal


def test_fit_and_advice_give_one_reason_why_msy_has_no_meaning(fit):
    reason = "its recruitment does not depend on spawners, so MSY is only the peak of yield per recruit"
    assert fit.verdict["msy"].status == "warn"
    assert reason in fit.verdict["msy"].message
    assert any(reason in note for note in scal.reference_points(fit).notes)


def test_msy_has_a_meaning_under_a_curve_unless_it_is_flat_or_off_centre(one_sex):
    assert "msy" not in [finding.check for finding in one_sex.verdict.findings]
    flat = scal.evaluate(one_sex.model.with_values({"recruitment.steepness": 0.9999}))
    assert "does not depend on spawners" in flat.verdict["msy"].message
    shifted = scal.evaluate(one_sex.model.with_settings({"recruitment.deviations.value": 0.7}))
    assert "average 2 times its recruitment curve" in shifted.verdict["msy"].message


def test_a_requested_target_is_printed(one_sex):
    result = scal.evaluate(one_sex.model.with_settings({"reference_points.spr_target": 0.4}))
    assert result.quantities["estimate"]["spr_spr_target"] == pytest.approx(0.4)
    assert "The SPR target is 40%." in repr(result)
    row = next(line for line in repr(result).splitlines() if line.startswith("f_spr_target"))
    assert float(row.split()[1]) == pytest.approx(result.quantities["estimate"]["f_spr_target"], rel=1e-3)
    unreachable = scal.evaluate(result.model.with_settings({"reference_points.spr_target": 1e-30}))
    assert "No F reaches reference_points.spr_target" in unreachable.verdict["targets"].message


def test_the_summary_says_when_spawning_biomass_is_a_share_of_one_sex(one_sex, truth):
    halved = scal.evaluate(one_sex.model.with_settings({"stock.female_fraction": 0.5}))
    assert "Spawning biomass counts 50% of the mature fish" in repr(halved)
    assert "Spawning biomass counts" not in repr(one_sex) + repr(truth)
