"""MLflow's server with a script added to its page. An entry point makes it `mlflow server --app-name voltsweep`."""

from importlib.resources import files

from flask import Response, request
from mlflow.server import app as pages
from mlflow.server.fastapi_app import app


def create_app() -> object:
    pages.after_request(_with_first_visit)
    return app


def _with_first_visit(response: Response) -> Response:
    if request.endpoint == "serve" and response.status_code in (200, 304):
        script = files(__package__).joinpath("first_visit.js").read_text(encoding="utf-8")
        with pages.open_resource(f"{pages.static_folder}/index.html", "r") as page:
            # Made anew even for a 304: the browser may hold the page of a plain MLflow that had this port.
            html = page.read().replace("</head>", f"<script>{script}</script></head>", 1)
        response.close()
        return Response(html, headers={"Cache-Control": "no-store"})
    return response
