"""``sqi-ml serve``."""

from typing import Annotated

from typer import Option

from sqi_ml.cli.support import ModelFolder, require


def serve(
    host: Annotated[str, Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, help="The port to listen on.")] = 8000,
    model: ModelFolder = None,
) -> None:
    """Run the HTTP service."""
    require("serve", "fastapi", "uvicorn")
    import uvicorn

    from sqi_ml import load_model
    from sqi_ml_serving.app import create_app

    uvicorn.run(create_app(load_model(model)), host=host, port=port)
