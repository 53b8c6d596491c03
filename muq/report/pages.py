"""Render self-contained HTML. Everything that a template prints is escaped."""

import base64
import functools
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from muq import __version__


@functools.cache
def _environment() -> Environment:
    return Environment(
        loader=PackageLoader("muq.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def render_page(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(version=__version__, **values)


def png_url(image: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(image).decode()
