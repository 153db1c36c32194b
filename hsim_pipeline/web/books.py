"""From the desk's answers about a book to the API's."""

from dataclasses import asdict

import pandas as pd

from hsim_pipeline.desk.account import Accounts
from hsim_pipeline.desk.cure import cure
from hsim_pipeline.desk.forecast import forecast
from hsim_pipeline.desk.holdings import holdings
from hsim_pipeline.desk.standing import standing_on
from hsim_pipeline.desk.views import cure_view, forecast_view, holdings_view, standing_view
from hsim_pipeline.reports.views import MOST_ROWS, View
from hsim_pipeline.web import models
from hsim_pipeline.web.answers import account_of, records


def _rows(accounts: Accounts, view: View, warnings: list[str], rows: pd.DataFrame, **more: pd.DataFrame) -> models.Rows:
    return models.Rows(
        rows=records(rows),
        more={name: records(table) for name, table in more.items()},
        findings=list(view.findings),
        parts=list(map(asdict, view.parts)),
        warnings=warnings,
        made_up=accounts.inputs.data.is_made_up,
    )


def held(accounts: Accounts, question: models.MemberQuestion) -> models.Rows:
    found = holdings(account := account_of(accounts, question))
    view, warnings = holdings_view(found, MOST_ROWS), account.warnings(account.cases())
    return _rows(accounts, view, warnings, found.positions, differences=found.differences)


def cured(accounts: Accounts, question: models.CureQuestion) -> models.Rows:
    found = cure(account := account_of(accounts, question), question.free_usd)
    view, cases = cure_view(found, MOST_ROWS), account.against_collateral(found.requirements)
    return _rows(accounts, view, account.warnings(cases), found.sales, requirements=cases)


def projected(accounts: Accounts, question: models.ForecastQuestion) -> models.Rows:
    rows = forecast(account := account_of(accounts, question), question.months)
    return _rows(accounts, forecast_view(rows), account.warnings(account.cases()), rows)


def standing(accounts: Accounts, question: models.StandingQuestion) -> models.Rows:
    found, warnings = standing_on(accounts.under(question.settings), question.on)
    return _rows(accounts, standing_view(found), warnings, found.members, parents=found.parents)
