"""Listens for the app."""

import uvicorn

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.web.app import make_app


def server_for(data: DataDir, host: str) -> uvicorn.Server:
    """To be run on a socket that is already listening."""
    app = make_app(data, host)
    return uvicorn.Server(
        uvicorn.Config(
            app, lifespan="off", ws="none", log_level="warning", proxy_headers=False, timeout_graceful_shutdown=5
        )
    )
