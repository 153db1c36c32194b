"""A unit that stands around a table: in a title, in a row under the header, or in a footnote."""

import pytest

from hsim_pipeline_tests.ingest.samples import SAMPLES, faults, put_sample, text, understood

PLACES = {
    "title": lambda rows, words: [[words], *rows],
    "under the header": lambda rows, words: [rows[0], [*[None] * (len(rows[0]) - 1), words], *rows[1:]],
    "footnote": lambda rows, words: [*rows, [f"Note: {words}"]],
}


def saved(root, name, rows):
    return put_sample(root, SAMPLES[name], ".csv", text(rows))


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("collateral", "in thousands"),
        ("collateral", "($000s)"),
        ("ARR credits", "$MM"),
        ("prices", "$/MWh"),
        ("holdings", "dollars per MWh"),
        ("transfers", "$/MWh"),
        ("means", "cents/kWh"),
    ],
)
def test_another_unit_is_refused(tmp_path, name, words, place):
    assert f"{words}' gives another unit" in faults(saved(tmp_path, name, PLACES[place](SAMPLES[name].rows, words)))


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(("name", "words"), [("collateral", "$"), ("transfers", "($/MW)"), ("means", "USD/MWh")])
def test_the_tables_own_is_passed_over(tmp_path, name, words, place):
    rows = SAMPLES[name].rows
    said, plain = saved(tmp_path / "said", name, PLACES[place](rows, words)), saved(tmp_path / "plain", name, rows)
    assert understood(said) == understood(plain)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("collateral", "Limit: $1,000,000, or $5 million with a guarantee"),
        ("collateral", "Minimum of $0.10/MWh"),
        ("prices", "In $/MW, not $/MWh"),
        ("members", "Sizes in millions"),
    ],
)
def test_a_title_may_speak_of_other_amounts(tmp_path, name, words):
    rows = SAMPLES[name].rows
    said, plain = saved(tmp_path / "said", name, [[words], *rows]), saved(tmp_path / "plain", name, rows)
    assert understood(said) == understood(plain)
