"""Dagster's web UI, opening on the asset graph: python -m hsim_pipeline.orchestration.webserver WORKSPACE HOST PORT

Dagster's own command has no setting for the first page, and no guard.
"""

import os
import sys
from pathlib import Path

import uvicorn
from dagster._core.workspace.context import WorkspaceProcessContext
from dagster._core.workspace.load_target import WorkspaceFileTarget
from dagster_webserver.app import create_app_from_workspace_process_context
from starlette.responses import RedirectResponse
from starlette.routing import Route

from hsim_pipeline.orchestration.instance import instance_at
from hsim_pipeline.web.guard import Guard
from hsim_pipeline.web.token import access_token


def serve(workspace: str, host: str, port: str) -> None:
    with (
        instance_at(Path(os.environ["DAGSTER_HOME"])) as instance,
        WorkspaceProcessContext(instance, WorkspaceFileTarget([workspace])) as context,
    ):
        instance.optimize_for_webserver(statement_timeout=15_000, pool_recycle=3_600, max_overflow=20)
        app = create_app_from_workspace_process_context(context)
        app.router.routes.insert(0, Route("/", lambda _: RedirectResponse("/asset-groups")))
        uvicorn.run(Guard(app, host, access_token()), host=host, port=int(port), log_level="warning")


if __name__ == "__main__":
    serve(*sys.argv[1:])
