"""The page's addresses. Every answer to the page is its parts, drawn afresh."""

import secrets
from collections.abc import Awaitable, Callable
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse, PlainTextResponse
from pydantic import BaseModel

from flows.review.edits import Edit, Unlikely
from flows.review.guard import HEADERS, Access
from flows.review.session import Session
from reports_templates.review.page import render_claims, render_page, render_parts
from reports_templates.review.shown import Scope
from schemas.refusal import Refusal
from tasks.stages.runner import cause_of

_NOTHING_FETCHED = "default-src 'none'; img-src data:; base-uri 'none'; form-action 'none'"
# The report may hold a company's own templates, so it runs apart from the page and can send nothing.
_REPORT_POLICY = (
    f"{_NOTHING_FETCHED}; style-src 'unsafe-inline'; font-src data:; script-src 'unsafe-inline'; "
    "sandbox allow-scripts allow-modals"
)


class Asked(BaseModel):
    scope: Scope = Scope()
    revision: int = -1  # of the parts that the page is showing
    window: str = ""  # tells one browser window from another


class Edited(Asked):
    edit: Edit


class Signed(Asked):
    name: str
    reason: str = ""


class Drilled(Asked):
    origin: int
    age: int  # the index of the age at which the movement ends


def application(session: Session, access: Access) -> FastAPI:
    # FastAPI would send each address, token and all, to any OpenTelemetry collector that the machine names.
    telemetry: Any = dict.fromkeys(("tracing", "metrics", "logs", "auto_configure"), False)
    app = FastAPI(docs_url=None, redoc_url=None, openapi_url=None, telemetry=telemetry)

    @app.middleware("http")
    async def guard(request: Request, answer: Callable[[Request], Awaitable[Response]]) -> Response:
        response = access.turn_away(request) or await answer(request)
        response.headers.update(HEADERS)
        return response

    def after(asked: Asked, act: Callable[[], str | None]) -> Response:
        """Do something, and answer with the page as it then stands and what there is to say."""
        with session.lock:
            session.follow_files()
            question = ""
            try:
                message, refused = act(), False
            except Unlikely as doubt:
                message, refused, question = str(doubt), True, str(doubt)
            except Refusal as refusal:
                message, refused = str(refusal), True
            except OSError as error:
                message, refused = cause_of(error), True
            shown = session.shown(asked.scope, asked.window)
            state = {"revision": session.revision, "scope": shown.scope.model_dump(), "busy": shown.is_busy}
            return JSONResponse(
                {"parts": render_parts(shown), "message": message, "refused": refused, "question": question}
                | state
            )

    @app.get("/")
    def page() -> Response:
        nonce = secrets.token_urlsafe(12)
        policy = (
            f"{_NOTHING_FETCHED}; connect-src 'self'; style-src 'nonce-{nonce}'; script-src 'nonce-{nonce}'"
        )
        html = render_page(session.job.study.study.name, session.job.valuation, session.author, nonce)
        return HTMLResponse(html, headers={"Content-Security-Policy": policy})

    @app.get("/report")
    def report() -> Response:
        path = session.job.out.current(session.job.valuation) / "report.html"
        if not path.is_file():
            return PlainTextResponse("There is no report yet. Choose Rerun to make one.", 404)
        return HTMLResponse(path.read_bytes(), headers={"Content-Security-Policy": _REPORT_POLICY})

    @app.post("/view")
    def view(asked: Asked) -> Response:
        with session.lock:
            session.follow_files()
            return JSONResponse({}) if asked.revision == session.revision else after(asked, lambda: None)

    @app.post("/edit")
    def edit(asked: Edited) -> Response:
        return after(asked, lambda: session.edit(asked.scope, asked.edit, asked.window))

    @app.post("/save")
    def save(asked: Signed) -> Response:
        return after(asked, lambda: session.save(asked.name, asked.reason, asked.revision, asked.window))

    @app.post("/rerun")
    def rerun(asked: Asked) -> Response:
        return after(asked, session.rerun)

    @app.post("/approve")
    def approve(asked: Signed) -> Response:
        return after(asked, lambda: session.approve(asked.name, asked.reason, asked.revision))

    @app.post("/claims")
    def claims(asked: Drilled) -> Response:
        try:
            movement = session.movement(asked.scope, asked.origin, asked.age)
        except (Refusal, OSError) as refusal:
            return JSONResponse({"message": str(refusal), "refused": True})
        return JSONResponse({"parts": {"claims": render_claims(movement)}})

    return app
