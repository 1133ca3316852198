"""A document as one HTML file that needs no network and runs no script."""

import base64

import jinja2

from campaigns.document.blocks import Document, Heading


def render_html(document: Document) -> str:
    """Return the page."""
    headings = {place: block for place, block in enumerate(document.blocks) if isinstance(block, Heading)}
    return templates().get_template("page.html").render(document=document, headings=headings)


def templates() -> jinja2.Environment:
    """Return the templates of this package, which escape all text."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("campaigns.document", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters["base64"] = lambda text: base64.b64encode(text.encode()).decode()
    return environment
