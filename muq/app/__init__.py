"""The browser app. Text from a user is never run as code, and never sent back as markup."""

import socket
from contextlib import suppress

from shiny import App

from muq.app.controls import PAGE
from muq.app.server import server
from muq.exceptions import MuqError

HOST = "127.0.0.1"


def serve(port: int, browser: bool) -> None:
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        raise MuqError(
            f"Cannot listen on port {port}: {error.strerror}. Choose another with --port."
        ) from None
    with suppress(KeyboardInterrupt):
        App(PAGE, server).run(host=HOST, port=port, launch_browser=browser, dev_mode=False)
