"""One slip in a file must not lose a row, double one or shrink an amount. What only looks like one is read."""

import json
import re

import pytest

from hsim_pipeline_tests.ingest.samples import faults, put, understood, xlsx

HEADER = "member,date,collateral_usd"
ANN, BOB = ({"member": name, "date": "2022-09-01", "collateral_usd": usd} for name, usd in (("ANN", 5), ("BOB", 6)))


def xml(within, usd="5"):
    row = f"<row><member>ANN</member><date>2022-09-01</date><collateral_usd>{usd}</collateral_usd>{within}</row>"
    return f"<rows>{row}{row.replace('ANN', 'BOB')}</rows>"


REFUSED = {
    "a split number under a blank header": (f"{HEADER},\nANN,2022-09-01,250,000\n", "row 2.*more cells"),
    "the same among sound rows": (f"{HEADER},,\nBOB,2022-09-01,6,,\nANN,2022-09-01,250,000,\n", "row 3.*more cells"),
    "an open quote over short rows": (
        f'{HEADER},note\nAL,2022-09-01,4,"a\nb"\nANN,2022-09-01,5,"LC 12\nBOB,2022-09-01,6\n',
        "row 3: a quotation mark opens",
    ),
    "two open quotes": (
        f'{HEADER},note\nANN,2022-09-01,5,"LC 12\nBOB,2022-09-01,6,"LC 13\nCAT,2022-09-01,7,\n',
        "row 2: a quotation mark opens",
    ),
    "an open quote that a stray one closes": (
        f'{HEADER},note\nANN,2022-09-01,5,"LC 12\nBOB,2022-09-01,6,LC 13"\n',
        "row 2: a quotation mark opens",
    ),
    "ditto marks": (f'{HEADER},note\nANN,2022-09-01,"1,250,000","\nBOB,2022-09-01,6,"\n', "row 2: a quotation mark"),
    "an open quote far down": (
        f"{HEADER},note\n" + "AL,2022-09-01,4,\n" * 500 + 'ANN,2022-09-01,5,"LC 12\nBOB,2022-09-01,6\n',
        "row 502: a quotation mark opens",
    ),
    "a movement in other words": (f"{HEADER},type\nANN,2022-09-01,5,Cash Withdrawal\n", "would change what the row"),
    "holdings by another name": ("member,source,sink,class,period,mw\nANN,1,2,24H,NOV,1\n", "name with 'holdings'"),
    "a lost digit": (
        f'{HEADER}\nANN,2022-09-01,"40,00"\nBOB,2022-09-01,"250,000"\n',
        "value '40,00': expected a number",
    ),
    "a short year first": (f"{HEADER}\nANN,22-09-01,5\n", "the year could be the first number or the last"),
    "the same with slashes": (f"{HEADER}\nANN,22/08/25,9\nANN,22/09/01,5\n", "row 3.*the year could be the first"),
    "a date run into its hour": (f"{HEADER}\nANN,2022090100,5\n", "a date with its hour, or Unix time"),
    "a failed look-up": (f"{HEADER}\n#N/A,2022-09-01,5\n", "is a spreadsheet's error"),
    "a failed look-up with no date": (f"{HEADER}\nANN,2022-09-01,5\n#N/A,,40000\n", "row 3"),
    "units around the rows": (json.dumps({"units": "thousands", "data": [ANN]}), "would change what the row means"),
    "two lists": (json.dumps({"data": [ANN], "rows": [BOB]}), "not one list of rows"),
    "repeated elements": (xml("<tag>a</tag><tag>b</tag>"), "would count once for each"),
    "two groups": (xml("<made><by>a</by></made><seen><by>b</by></seen>"), "would count once for each"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refused(tmp_path, case):
    content, message = REFUSED[case]
    assert re.search(message, faults(put(tmp_path, {"members/collateral.csv": content.encode()})))


READ = {
    "a note with no header": (f"{HEADER},\nANN,2022-09-01,250,wired\nBOB,2022-09-01,6,\n", [250, 6]),
    "one beside round numbers": (f"ref,lot,{HEADER},\n100,500,ANN,2022-09-01,250,wired\n", [250]),
    "an amount on a note's second line": (f'{HEADER},note\nANN,2022-09-01,5,"Wired\n$1,250,000"\n', [5]),
    "a form of collateral": (f"{HEADER},type\nANN,2022-09-01,5,Cash Deposit\n", [5]),
    "two amounts there": (f'{HEADER},note\nANN,2022-09-01,5,"wires:\n100000, 150000"\n', [5]),
    "an address": (f'{HEADER},note\nANN,2022-09-01,5,"LC from\nBank, 1 Main St, Town, NY"\n', [5]),
    "a note over the end of the head": (
        f"{HEADER},note\n" + "\n" * 198 + 'ANN,2022-09-01,5,"a\nb"\nBOB,2022-09-01,6,\n',
        [5, 6],
    ),
    "two decimal commas": (
        f'{HEADER}\nANN,2022-09-01,"1,125"\nBOB,2022-09-01,"4,5"\nCAT,2022-09-01,"6,25"\n',
        [1.125, 4.5, 6.25],
    ),
    "one among semicolons": ("member;date;collateral_usd\nANN;2022-09-01;1,125\nBOB;2022-09-01;4,5\n", [1.125, 4.5]),
    "the last instant": (f"{HEADER}\nANN,9999-12-31T23:59:59-05:00,5\n", [5]),
    "an account around the rows": (json.dumps({"account": "desk", "data": [ANN, BOB]}), [5, 6]),
    "one group": (xml("<made><by>a</by></made>"), [5, 5]),
    "three decimals in XML": (xml("", "4.125"), [4.125, 4.125]),
}


@pytest.mark.parametrize("case", READ)
def test_read(tmp_path, case):
    content, posted_usd = READ[case]
    rows = understood(put(tmp_path, {"members/collateral.csv": content.encode()}))["collateral"]
    assert [row["collateral_usd"] for row in rows] == posted_usd


def test_a_total_that_was_never_calculated_is_passed_over(tmp_path):
    rows = [HEADER.split(","), ["ANN", "2022-09-01", 5], ["BOB", "2022-09-01", 6], ["Total", None, "=SUM(C2:C3)"]]
    found = understood(put(tmp_path, {"members/collateral.xlsx": xlsx({"Balances": rows})}))["collateral"]
    assert [row["collateral_usd"] for row in found] == [5, 6]
