"""A unit that stands around a table: in a title, in a row under the header, or in a footnote."""

import pytest

from hsim_pipeline_tests.ingest.samples import SAMPLES, faults, put_sample, text, understood, xlsx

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
        ("ARR credits", "M$"),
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
        ("collateral", "Whole dollars (not $000s)"),
        ("transfers", "Commission: $0.01/MWh payable by each side"),
        ("means", "Prices in $/MWh (divide by 10 for cents/kWh)"),
        ("means", "DA LMP ($/MW-hr)"),
    ],
)
def test_a_title_may_speak_of_other_amounts(tmp_path, name, words):
    rows = SAMPLES[name].rows
    said, plain = saved(tmp_path / "said", name, [[words], *rows]), saved(tmp_path / "plain", name, rows)
    assert understood(said) == understood(plain)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        *(("collateral", words) for words in ("USD '000", "$\u2019000", "x1000", "Collateral, $MM, as of 1 Aug 2022")),
        *(("collateral", words) for words in ("(US$ million)", "Held - thousands of dollars", "Amounts in CAD")),
        *(("holdings", words) for words in ("$/MW-month", "$/MW/h", "dollars per megawatt-hour", "Quantity in kW")),
    ],
)
def test_other_spellings_in_a_title(tmp_path, name, words):
    assert "gives another unit" in faults(saved(tmp_path, name, [[words], *SAMPLES[name].rows]))


def test_sizes_in_mwh_are_refused(tmp_path):
    header, *rows = SAMPLES["holdings"].rows
    assert "'MWh' gives another unit" in faults(
        saved(tmp_path, "holdings", [header, [*[""] * 6, "MWh", "$/MW"], *rows])
    )


def test_a_unit_in_a_sheets_name_or_beside_the_header_counts(tmp_path):
    sample = SAMPLES["collateral"]
    header, *rows = sample.rows
    assert "another unit" in faults(put_sample(tmp_path / "name", sample, ".xlsx", xlsx({"Held ($000s)": sample.rows})))
    assert "another unit" in faults(saved(tmp_path / "beside", "collateral", [[*header, "(in thousands)"], *rows]))


def test_one_over_a_column_that_is_not_read_does_not(tmp_path):
    header, *rows = SAMPLES["collateral"].rows
    wider = [["", "", "$", "($MM)"], [*header, "net worth"], *([*row, 5] for row in rows)]
    plain = saved(tmp_path / "plain", "collateral", [header, *rows])
    assert understood(saved(tmp_path / "wider", "collateral", wider)) == understood(plain)
