"""Starting the planner."""

import socket
import webbrowser
from pathlib import Path

import uvicorn
from shiny import App, Inputs, Outputs, Session

from swsim import limits
from swsim.errors import InputError
from swsim.messages import notes, option
from swsim.planner.guard import HOST, OwnPageOnly
from swsim.planner.opening import open_file
from swsim.planner.page import ASSETS, page
from swsim.planner.session import PlannerSession
from swsim.scenario.bundled import bundled_files

_EXAMPLE = "mortality_plan"


def serve(file: Path | None, port: int, opens_browser: bool) -> None:
    """Serve the planner until it is interrupted. Port 0 stands for any that is free."""
    path = file or bundled_files()[_EXAMPLE]
    start = open_file(path, str(path))

    def on_connection(inputs: Inputs, outputs: Outputs, session: Session) -> None:
        PlannerSession(inputs, session, start)

    with _listening(port) as listener:
        port = listener.getsockname()[1]
        app = OwnPageOnly(App(page(), on_connection, static_assets=ASSETS), port)
        address = f"http://{HOST}:{port}"
        notes.info(f"The planner is at {address}. Press Ctrl-C to stop it.")
        if opens_browser:
            webbrowser.open(address)
        settings = uvicorn.Config(
            app, log_level="warning", ws_max_size=limits.FILE_BYTES, timeout_graceful_shutdown=2
        )
        uvicorn.Server(settings).run([listener])


def _listening(port: int) -> socket.socket:
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        raise InputError(
            f"{option('port', port)} cannot be used ({error.strerror}); choose another, or leave "
            "it out"
        ) from None
