import pytest

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.faults import BadInputError
from hsim_pipeline.ingest.settings_file import read_rulebook


def settings(root, toml, encoding="utf-8"):
    (root / "hsim.toml").write_text(toml, encoding)
    return read_rulebook(DataDir(root)).top_level


@pytest.mark.parametrize(
    ("toml", "confidence", "weight"),
    [
        ('preset = "pjm-2023"', 0.99, 0.2),
        ('preset = "pjm-2022"', 0.97, 0.2),
        ('preset = "proposal-2021"', 0.95, 0.3),
        ('confidence = 0.9\npreset = "proposal-2021"', 0.9, 0.3),
    ],
)
def test_a_key_beats_the_preset(tmp_path, toml, confidence, weight):
    found = settings(tmp_path, toml)
    assert (found.confidence, found.straight_sum_weight) == (confidence, weight)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_as_notepad_saves_it(tmp_path, encoding):
    assert settings(tmp_path, "# réglages\r\nscale = 2\r\n".replace("\r", ""), encoding).scale == 2


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("confidance = 0.9", "unknown setting 'confidance'; did you mean 'confidence'?"),
        ("factors = []", "unknown setting 'factors'"),
        ("confidence = 99", "confidence = 99: expected a number above 0.5 and below 1"),
        ("scale = nan", "scale = nan: expected"),
        ("mpor = 0", "mpor = 0: expected a whole number from 1 to 12"),
        ("mpor = true", "mpor = True: expected"),
        ("mpor = 2.5", "mpor = 2.5: expected"),
        ('preset = "PJM"', "preset = 'PJM': expected"),
        ('known_gaps = ["anual-*"]', "'anual-*' matches no auction and no month"),
        ('known_gaps = "annual-*"', "expected a list"),
        ('time_zone = "CET"', 'expected "Eastern" or "UTC"'),
        ("[proxy_months]\nJAN = [1]", "the table lacks FEB, MAR"),
        ("[proxy_months]\nJAN = [13]", "13 is not a month"),
        ('minimum_rule = "tiers"', "minimum_rule = 'tiers': expected"),
        ("minimum_rule = {2 = 0.1}", "the first tier starts at 1"),
        ("minimum_rule = {1 = -0.1}", "expected"),
        ("mta_weights = {1 = 1, JAN = 0.5}", "each key is the whole number of months"),
        ("mta_weights = {1 = 50}", "0 to 1"),
        ("volatility_half_life_months = 0.94", "expected a number, at least 1"),
        ("liquidity_share = 50", "expected a number above 0, at most 1"),
        ("scale = 1,5", "is not valid TOML"),
        ('factor_table = "f.csv"', "factor_table = 'f.csv': there is no such file"),
        ('webhook_url = "file:///secret"', "webhook_url: expected an http"),
        ("scale = 0\nmin_scenarios = 0", "expected a number above 0\nhsim.toml: min_scenarios = 0"),
    ],
)
def test_refused_by_name(tmp_path, toml, message):
    with pytest.raises(BadInputError) as refusal:
        settings(tmp_path, toml)
    assert message in str(refusal.value)


def test_tiers_are_a_table_in_any_order(tmp_path):
    found = settings(tmp_path, "mta_weights = {12 = 0, 1 = 1}\n[minimum_rule]\n4 = 0.05\n1 = 0.25")
    assert (list(found.mta_weights.items()), found.minimum_rule) == ([(1, 1), (12, 0)], {1: 0.25, 4: 0.05})


def test_a_rule_that_is_off_is_not_in_the_stamp_so_published_reports_stay_current(tmp_path):
    released = {
        *("confidence", "straight_sum_weight", "scale", "mpor", "long_term_mpor", "monthly_estimator", "factors"),
        *("long_term_estimator", "proxy_months", "long_term_aggregation", "min_scenarios", "min_node_coverage"),
        *("minimum_usd_per_mwh", "weekend_ratio", "settled_classes", "use_like_paths"),
    }
    assert set(settings(tmp_path, 'minimum_rule = "flat"').recorded()) == released
    assert set(settings(tmp_path, "liquidity_share = 1").recorded()) == {*released, "liquidity_share"}


def test_a_factor_table_is_read_at_the_confidence_in_force(tmp_path):
    (tmp_path / "f.csv").write_text("scenario_count;confidence;factor\n20;0,99;2,6\n10;0,99;3\n10;0,95;1,9\n")
    assert settings(tmp_path, 'factor_table = "f.csv"\npreset = "pjm-2023"').factors == ((10, 3.0), (20, 2.6))
    with pytest.raises(BadInputError, match=r"has no row .* at 0\.97.*needs both"):
        settings(tmp_path, 'factor_table = "f.csv"')
