"""The routes. Each asks the desk, as the commands do, and none publishes anything."""

import json
from importlib.resources import files
from typing import Annotated, Any

from fastapi import Depends, FastAPI, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse
from starlette.middleware.body_limit import RequestBodyLimitMiddleware

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.faults import BadInputError, Finding
from hsim_pipeline.common.version import __version__
from hsim_pipeline.desk.session import Session
from hsim_pipeline.web import answers, models
from hsim_pipeline.web.answers import Kind
from hsim_pipeline.web.guard import Guard
from hsim_pipeline.web.uploads import positions_in

_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_OWN, _REPORTS = files(__package__), files("hsim_pipeline.reports.html")
_PAGES = {
    "/calculator": (_OWN / "calculator.html", "text/html"),
    "/static/page.css": (_REPORTS / "page.css", "text/css"),
    "/static/calculator.css": (_OWN / "calculator.css", "text/css"),
    "/static/plotly.js": (files("plotly") / "package_data/plotly.min.js", "text/javascript"),
    "/static/plot.js": (_REPORTS / "plot.js", "text/javascript"),
    **{f"/static/{name}.js": (_OWN / f"{name}.js", "text/javascript") for name in ("calculator", "grid", "results")},
}
_NO_REPORT = """<!doctype html><title>No report yet</title><link rel="stylesheet" href="/static/page.css">
<main><p>There is no report here yet: <code>hsim run</code> makes it.
The <a href="/calculator">calculator</a> needs none."""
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


def _add_pages(app: FastAPI, data: DataDir) -> None:
    @app.get("/", include_in_schema=False)
    def report() -> Response:
        return HTMLResponse(data.page.read_bytes()) if data.page.is_file() else HTMLResponse(_NO_REPORT, 404)

    def page(request: Request) -> Response:
        file, media_type = _PAGES[request.scope["path"]]
        return Response(file.read_bytes(), media_type=media_type)

    for path in _PAGES:
        app.add_api_route(path, page, include_in_schema=False)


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
    session = Session(data)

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
        """The requirement of the book alone, with its transfers since the auction."""
        return session.ask(lambda on: answers.answer(*answers.cleared_book(on, question), explain=question.explain))

    @app.post("/api/{kind}/workbook", response_class=Response, responses={200: {"content": {_XLSX: {}}}})
    def workbook(kind: Kind, question: models.WorkbookQuestion) -> Response:
        """The answer as a workbook, with every path."""
        content = session.ask(lambda on: answers.workbook(*answers.proposal_of(on, kind, question), kind, question))
        return Response(
            content, media_type=_XLSX, headers={"Content-Disposition": f'attachment; filename="hsim-{kind}.xlsx"'}
        )

    @app.post("/api/{kind}/file", openapi_extra={"requestBody": {"content": {"application/octet-stream": {}}}})
    def file(
        kind: Kind,
        content: Annotated[bytes, Depends(_content)],
        name: Annotated[str, Query(max_length=models.LONGEST_TEXT, description="The file's name.")] = "positions.csv",
        member: models.Text | None = None,
        as_of: models.Text | None = None,
    ) -> models.Positions:
        """The rows of a position file, whose bytes are the body."""
        return session.ask(lambda on: positions_in(on.of(member, as_of), kind, name, content))

    @app.get("/api/market")
    def market() -> models.Market:
        """What there is to choose from."""
        return session.ask(answers.market)

    return app
