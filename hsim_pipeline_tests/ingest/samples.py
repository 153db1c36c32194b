"""A clean sample for each reader, the ways that people save it, and what hsim makes of a file."""

import gzip
import io
import json
import zipfile
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import pandas as pd
import xlsxwriter
import xlwt

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline_tests.markets import TRANSFER_HEADER, csv_text

KEY = "monthly-2022-09"
BIG_ID = 2156110467
RESULTS = [
    [
        *("FTRID", "Class Type", "Period Type", "Participant", "Source Node", "Source PNODEID", "Sink Node"),
        *("Sink PNODEID", "Trade Type", "Hedge Type", "Cleared MW", "Obligation MCP", "Option MCP"),
    ],
    [1, "OnPeak", "SEP", "NA", "HUB", 51288, "BUS  T1", BIG_ID, "Buy", "Obligation", 10.5, -1234.5, None],
    [2, "24H", "OCT", "007", "HUB", 51288, "BUS  T1", BIG_ID, "SelfScheduled", "Obligation", 1200.0, 4000.25, None],
    [2, "WkndOnPeak", "SEP", "Énergie, Inc.", "BUS  T1", BIG_ID, "HUB", 51288, "Sell", "Obligation", 0.1, -20.0, None],
    [4, "DailyOffPeak", "SEP", "NA", "HUB", 51288, "BUS  T1", BIG_ID, "Buy", "Option", 3.0, None, 77.7],
]
NODAL = [
    ["Node", "PNODEID", "Period Type", "LMP", "LMP", "LMP", "LMP"],
    [None, None, None, "24H", "On Peak", "Off Peak", "Wknd On Peak"],
    ["HUB", 51288, "SEP", 0.0, 1000.0, None, 5.0],
    ["HUB", 51288, "OCT", -2000.0, None, None, None],
    ["BUS  T1", BIG_ID, "SEP", 7.5, -234.5, None, 25.0],
    ["BUS  T1", BIG_ID, "OCT", 2000.25, None, None, None],
]
OPTIONS = [
    [None, None, None, None, "SEP", "SEP", "OCT", "OCT"],
    ["Source Node", "Source", "Sink Node", "Sink", "Option MCP", "Option MCP", "Option MCP", "Option MCP"],
    [None, "PNODEID", None, "PNODEID", "24H", "On Peak", "24H", "On Peak"],
    ["HUB", 51288, "BUS  T1", BIG_ID, 1500.5, 900.0, 1600.0, None],
]
WORKBOOK = {
    "SEP 2022 Auction Results": RESULTS,
    "SEP Binding Constraints": [["Constraint", "Period Type"], ["LINE", "SEP"]],
    "SEP Obligation Nodal Prices": NODAL,
    "SEP Option Path Clearing Prices": OPTIONS,
}
PRICES = [
    ["pnode_id", "period", "class_type", "price_usd_per_mw"],
    *(
        [row[1], row[2], class_type, price]
        for row in NODAL[2:]
        for class_type, price in zip(("24H", "OnPeak", "OffPeak", "WkndOnPeak"), row[3:], strict=True)
        if price is not None
    ),
]
# November 2022 has 721 hours, from 04:00 UTC.
HOURS = [datetime(2022, 11, 1, 4) + timedelta(hours=hour) for hour in range(721)]
HOURLY = [
    ["datetime_beginning_utc", "pnode_id", "pnode_name", "congestion_price_da", "row_is_current", "version_nbr"],
    *([moment, BIG_ID, "BUS  T1", (hour % 7 - 3) * 500.25, True, 1] for hour, moment in enumerate(HOURS)),
]


@dataclass(frozen=True)
class Sample:
    name: str  # under raw/, without its ending
    rows: list
    header_rows: int = 1
    beside: tuple = ()  # (name, rows) of a file that it needs


SAMPLES = {
    "prices": Sample(f"auctions/{KEY}.prices", PRICES),
    "nodal sheet": Sample(f"auctions/{KEY}.prices", NODAL, 2),
    "awards": Sample(f"auctions/{KEY}.awards", RESULTS, beside=(f"auctions/{KEY}.prices.csv", PRICES)),
    "hourly": Sample("day_ahead/da_hrl_lmps", HOURLY),
    "means": Sample(
        "day_ahead/means",
        [
            ["month", "pnode_id", "class_type", "congestion_usd_per_mwh"],
            [date(2022, 11, 1), BIG_ID, "OnPeak", -1234.5],
            [date(2022, 11, 1), BIG_ID, "WkndOnPeak", 2.25],
            [date(2022, 12, 1), 51288, "DailyOffPeak", 0.5],
        ],
    ),
    "schedule": Sample(
        "schedule/2022-schedule",
        [
            ["Market Name", "Product", "Period", "Auction Round", "Results Posted Day "],
            ["23/26 Long Term Auction1", "FTR", "YR1", 1, datetime(2022, 6, 10, 17)],
            ["2022/2023 ARR2,3", "ARR", "All", "Stage 1A", datetime(2022, 3, 10, 17)],
            ["22/23 Annual Auction", "FTR", "All", 2, datetime(2022, 4, 16, 17)],
            ["SEP 2022 Auction2", "FTR", "SEP", 1, datetime(2022, 8, 22, 17)],
        ],
    ),
    "pnodes": Sample(
        "pnodes/pnode",
        [
            ["pnode_id", "pnode_name", "zone", "effective_date"],
            [51288, "HUB", None, date(2000, 1, 15)],
            [BIG_ID, "BUS  T1", "DOM", date(2019, 5, 3)],
            [BIG_ID, "BUS  T1", "AEP", date(2019, 3, 5)],
        ],
    ),
    "model update": Sample(
        "pnodes/ftr-model-update-03-11-22",
        [
            ["FTRs Affected by LMP Bus Model Update - March 11, 2022"],
            ["Changed From:", None, "Changed To:", None],
            ["Pnode ID", "Tx Zone", "Pnode ID", "Tx Zone"],
            [BIG_ID, "AEP", 51288, "AEP"],
            [None],
            ["Aggregates Changed"],
            ["Pnode ID", "Name", None, "Pnode ID"],
            [50664, "OLD", None, 51288],
        ],
        3,
    ),
    "members": Sample(
        "members/members",
        [["member", "sector"], ["NA", "Generation Owner"], ["007", None], ["Énergie, Inc.", "Other Supplier"]],
    ),
    "collateral": Sample(
        "members/collateral",
        [["member", "date", "collateral_usd"], ["NA", date(2022, 9, 1), 1234567.5], ["NA", date(2022, 9, 25), 0.5]],
    ),
    "holdings": Sample(
        "members/holdings",
        [
            ["member", "date", "source", "sink", "class_type", "period", "mw", "price_usd_per_mw"],
            ["007", date(2022, 8, 25), 51288, BIG_ID, "OnPeak", "SEP", 1200.5, -1234.5],
            ["Énergie, Inc.", date(2022, 8, 25), BIG_ID, 51288, "24H", "PY2023", 0.1, 7],
        ],
        beside=(f"auctions/{KEY}.prices.csv", PRICES),
    ),
    "transfers": Sample(
        "members/transfers",
        [
            TRANSFER_HEADER,
            [date(2022, 8, 1), "007", "Énergie, Inc.", 51288, BIG_ID, "OnPeak", "SEP", "Obligation", 1200.5, -1234.5],
            [date(2022, 8, 25), None, "007", BIG_ID, 51288, "24H", "Q3", "Option", 0.1, 20.0],
        ],
        beside=(f"auctions/{KEY}.prices.csv", PRICES),
    ),
    "ARR credits": Sample(
        "members/arr_credits",
        [["member", "planning_year", "credit_usd"], ["NA", "2022/2023", 1234567.5], ["007", "23/24", 12.0]],
    ),
}


def xlsx(sheets):
    out = io.BytesIO()
    with xlsxwriter.Workbook(out, {"default_date_format": "yyyy-mm-dd hh:mm", "in_memory": True}) as workbook:
        workbook.set_properties({"created": datetime(2024, 1, 1)})
        for name, rows in sheets.items():
            sheet = workbook.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
                if "#REF!" in row:
                    sheet.write_formula(number, row.index("#REF!"), "=#REF!", None, "#REF!")
    return out.getvalue()


def xls(sheets):
    workbook, out, dated = xlwt.Workbook(), io.BytesIO(), xlwt.easyxf(num_format_str="m/d/yy h:mm")
    for name, rows in sheets.items():
        sheet = workbook.add_sheet(name)
        for number, row in enumerate(rows):
            for column, cell in enumerate(row):
                if cell is not None:
                    sheet.write(number, column, cell, *([dated] if isinstance(cell, date) else []))
    workbook.save(out)
    return out.getvalue()


def zipped(files):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return out.getvalue()


def gzipped(content):
    return gzip.compress(content, mtime=0)


def parquet(rows):
    table = pd.DataFrame(rows[1:], columns=rows[0])
    mixed = [name for name in table if len({type(cell) for cell in table[name].dropna()}) > 1]
    return table.astype(dict.fromkeys(mixed, str)).to_parquet()


def json_reply(rows):
    items = [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]
    return json.dumps({"links": [], "items": items, "totalRows": len(items)}, default=lambda d: d.isoformat()).encode()


def text(rows, encoding="utf-8", **options):
    return csv_text(rows, **options).encode(encoding)


def each(rows, kind, change):
    return [[change(cell) if type(cell) in kind else cell for cell in row] for row in rows]


def put(root, files):
    for name, content in files.items():
        path = root / "raw" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else text(content))
    return root


def put_sample(root, sample, ending, content):
    return put(root, {sample.name + ending: content} | dict([sample.beside] if sample.beside else []))


def inputs_of(root):
    return TidyInputs(DataDir(root))


def understood(root):
    """Everything that hsim takes from raw/, in a form that compares. Raises its faults."""
    inputs = inputs_of(root)
    inputs.raise_faults()

    def rows(table):
        return table.astype(object).where(table.notna(), None).to_dict("records") if len(table) else []

    found = {
        name: {auction.key: rows(entry.table(name)) for auction, entry in inputs.sound.items()}
        for name in ("prices", "awards", "option_prices")
    }
    found["settled"] = {month: rows(entry.table("prices")) for month, entry in inputs.months.items()}
    tables = ("pnodes", "sectors", "arr_credits", "collateral", "transfers", "holdings")
    found |= {name: rows(getattr(inputs, name)) for name in tables}
    found |= {"schedule": dict(inputs.calendar.scheduled), "updates": inputs.model_updates}
    return {name: value for name, value in found.items() if value}


def faults(root):
    return "\n".join(map(str, inputs_of(root).faults))


def warnings(root):
    inputs = inputs_of(root)
    inputs.raise_faults()
    return "\n".join(map(str, inputs.findings.warnings))
