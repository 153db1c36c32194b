"""The routes. Each asks the desk, as the commands do, and none publishes anything."""

import json
import re
from collections.abc import Iterable
from importlib.resources import files
from typing import Annotated, Any

from fastapi import Depends, FastAPI, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse
from starlette.middleware.body_limit import RequestBodyLimitMiddleware

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.faults import BadInputError, Finding
from hsim_pipeline.common.version import __version__
from hsim_pipeline.desk.account import Accounts
from hsim_pipeline.desk.session import Session
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.pipeline.state import inputs_digest
from hsim_pipeline.reports.html.frame import PAGES, REPORT
from hsim_pipeline.web import answers, books, models
from hsim_pipeline.web.answers import Kind
from hsim_pipeline.web.guard import Guard
from hsim_pipeline.web.uploads import positions_in, trimmed_file

_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_OWN, _REPORTS = files(__package__) / "static", files("hsim_pipeline.reports.html")
_STATIC = {
    "/calculator": _OWN / "calculator.html",
    "/static/plotly.js": files("plotly") / "package_data/plotly.min.js",
    "/static/tabulator.js": _OWN / "tabulator/tabulator.min.js",
    "/static/tabulator.css": _OWN / "tabulator/tabulator_simple.min.css",
    **{f"/static/{name}": _REPORTS / name for name in ("page.css", "plot.js", "views.js")},
    **{f"/static/{file.name}": file for file in _OWN.iterdir() if file.name.endswith((".js", ".css"))},
}
_MEDIA_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_MADE_FROM = re.compile(rb'<meta name="hsim-inputs" content="(\w+)">')
_BEHIND = (
    b'<body><p class="banner alert" id="behind">These figures are out of date: files in raw/ have changed since. '
    b"Either a run is still to finish, or it has refused a file. <code>hsim check</code> names any fault.</p>"
)
_NO_REPORT = """<!doctype html><title>No report yet</title><link rel="stylesheet" href="/static/page.css">
<main><p>There is no report here yet: <code>hsim run</code> makes it.
The <a href="/calculator">calculator</a> needs none."""
_OF_BYTES: dict[str, Any] = {"requestBody": {"content": {"application/octet-stream": {}}}}
_FileName = Annotated[str, Query(max_length=models.LONGEST_TEXT, description="The file's name.")]
_REFUSALS: dict[int | str, dict[str, Any]] = {
    status: {"model": models.Refusal, "description": words}
    for status, words in ((401, "No token."), (403, "A foreign Host or Origin."), (422, "Bad input."))
}


def _refusal(status: int, *faults: Finding) -> Response:
    places = [
        {"row": one.row if one.file == "positions" else None, "column": one.column, "message": one.message}
        for one in faults
    ]
    # With `json`, since a fault may quote text that UTF-8 cannot hold.
    return Response(
        json.dumps({"faults": list(map(str, faults)), "places": places}), status, media_type="application/json"
    )


async def _content(request: Request) -> bytes:
    return await request.body()


def _add_refusals(app: FastAPI) -> None:
    @app.exception_handler(BadInputError)
    def bad_input(_: Request, error: BadInputError) -> Response:
        return _refusal(422, *error.faults)

    @app.exception_handler(RequestValidationError)
    def bad_request(_: Request, error: RequestValidationError) -> Response:
        found = [Finding(".".join(map(str, one["loc"])), one["msg"]) for one in error.errors()]
        return _refusal(422, *found[:25])

    @app.exception_handler(OSError)
    def cannot_finish(_: Request, error: OSError) -> Response:
        return _refusal(503, Finding("hsim", f"could not finish: {error}"))


def _with_any_warning(page: bytes, data: DataDir) -> bytes:
    """A run that refuses a file leaves the page as it was, which must not then look current."""
    inputs, made_from = TidyInputs(data), _MADE_FROM.search(page[:1000])
    is_current = made_from and made_from[1].decode() == inputs_digest(inputs)
    inputs.digests.save()
    return page if is_current else page.replace(b"<body>", _BEHIND, 1)


def _add_pages(app: FastAPI, data: DataDir) -> None:
    def report(request: Request) -> Response:
        path = data.reports / (request.scope["path"].removeprefix("/") or REPORT)
        return (
            HTMLResponse(_with_any_warning(path.read_bytes(), data))
            if path.is_file()
            else HTMLResponse(_NO_REPORT, 404)
        )

    def static(request: Request) -> Response:
        file = _STATIC[request.scope["path"]]
        return Response(file.read_bytes(), media_type=_MEDIA_TYPES[file.name.rpartition(".")[2]])

    for name in ("", *PAGES):
        app.add_api_route(f"/{name}", report, include_in_schema=False)
    for path in _STATIC:
        app.add_api_route(path, static, include_in_schema=False)


def _download(content: bytes, words: Iterable[str | None], ending: str) -> Response:
    """A member's name is no path, and no header."""
    name = "-".join(re.sub(r"[^A-Za-z0-9_-]+", "-", word).strip("-")[:60] for word in ("hsim", *words) if word)
    media_type = _XLSX if ending == ".xlsx" else "application/octet-stream"
    return Response(
        content, media_type=media_type, headers={"Content-Disposition": f'attachment; filename="{name}{ending}"'}
    )


def _add_book_questions(app: FastAPI, session: Session) -> None:
    @app.post("/api/holdings")
    def holdings(question: models.MemberQuestion) -> models.Rows:
        """A member's open positions, as `hsim holdings` gives them."""
        return session.ask(lambda on: books.held(on, question))

    @app.post("/api/cure")
    def cure(question: models.CureQuestion) -> models.Rows:
        """The smallest sale that frees a sum, as `hsim holdings --free` gives it."""
        return session.ask(lambda on: books.cured(on, question))

    @app.post("/api/forecast")
    def forecast(question: models.ForecastQuestion) -> models.Rows:
        """The requirement at each coming auction, as `hsim forecast` gives it."""
        return session.ask(lambda on: books.projected(on, question))

    @app.post("/api/standing")
    def standing(question: models.StandingQuestion) -> models.Rows:
        """How every member and parent stands, as `hsim standing` gives it."""
        return session.ask(lambda on: books.standing(on, question))


def make_app(data: DataDir, host: str, token: str) -> FastAPI:
    limits = f"A request may have {models.MOST_BYTES:,} bytes, and {models.MOST_ROWS:,} positions."
    # FastAPI's own pages for the description load scripts from outside.
    app = FastAPI(
        title="hsim",
        version=__version__,
        description=limits,
        docs_url=None,
        redoc_url=None,
        telemetry={"auto_configure": False},
        responses=_REFUSALS,
    )
    app.add_middleware(RequestBodyLimitMiddleware, max_body_size=models.MOST_BYTES)
    app.add_middleware(Guard, host=host, token=token)
    _add_refusals(app)
    _add_pages(app, data)
    _add_book_questions(app, session := Session(data))

    def answer(kind: Kind, question: models.Question) -> models.Answer:
        return session.ask(
            lambda on: answers.answer(*answers.proposal_of(on, kind, question), explain=question.explain)
        )

    @app.post("/api/margin")
    def margin(question: models.Question) -> models.Answer:
        """The requirement with more positions, as `hsim margin` gives it."""
        return answer("margin", question)

    @app.post("/api/bids")
    def bids(question: models.Question) -> models.Answer:
        """The requirement with open bids, as `hsim bids` gives it."""
        return answer("bids", question)

    @app.post("/api/book")
    def book(question: models.BookQuestion) -> models.Answer:
        """The requirement of the book alone, with its transfers and holdings since the auction."""
        return session.ask(lambda on: answers.answer(*answers.cleared_book(on, question), explain=question.explain))

    @app.post("/api/{kind}/workbook", response_class=Response, responses={200: {"content": {_XLSX: {}}}})
    def workbook(kind: Kind, question: models.WorkbookQuestion) -> Response:
        """The answer as a workbook, with every path."""

        def download(accounts: Accounts) -> Response:
            account, found = answers.proposal_of(accounts, kind, question)
            words = (kind, question.member and account.name, account.as_of.key)
            return _download(answers.workbook(account, found, kind, question), words, ".xlsx")

        return session.ask(download)

    @app.post("/api/bids/costs")
    def costs(question: models.Question) -> models.Costs:
        """Each bid's cost, as `hsim bids --each` gives it."""
        return session.ask(lambda on: answers.costs(on, question))

    @app.post("/api/bids/trim")
    def trim(question: models.Question) -> models.Trim:
        """The bids cut to fit, as `hsim bids --trim` gives them."""
        return session.ask(lambda on: answers.trim(on, question))

    @app.post("/api/bids/trim/file", response_class=Response, openapi_extra=_OF_BYTES)
    def trim_file(
        content: Annotated[bytes, Depends(_content)],
        member: models.Text,
        name: _FileName = "bids.csv",
        as_of: models.Text | None = None,
        limit_usd: float | None = None,
    ) -> Response:
        """A file of bids, whose bytes are the body, cut to fit: with its own rows and columns, in its own form."""

        def download(accounts: Accounts) -> Response:
            account = accounts.of(member, as_of)
            account.set_limit(limit_usd)
            ending, trimmed = trimmed_file(account, name, content)
            return _download(trimmed, ("trimmed", account.name, account.as_of.key), ending)

        return session.ask(download)

    @app.post("/api/{kind}/file", openapi_extra=_OF_BYTES)
    def file(
        kind: Kind,
        content: Annotated[bytes, Depends(_content)],
        name: _FileName = "positions.csv",
        member: models.Text | None = None,
        as_of: models.Text | None = None,
    ) -> models.Positions:
        """The rows of a position file, whose bytes are the body."""
        return session.ask(lambda on: positions_in(on.of(member, as_of), kind, name, content))

    @app.get("/api/market")
    def market() -> models.Market:
        """What there is to choose from."""
        return session.ask(answers.market)

    @app.get("/api/version")
    def version() -> str:
        """A text that changes whenever a file in raw/ or the settings do. It is quick, and waits for no question."""
        return answers.version(data)

    return app
