"""Sphinx's settings. The site fetches nothing, so it works offline."""

from importlib import metadata
from typing import Any

project = "inverse_fem"
release = metadata.version("inverse-fem")
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx-mathjax-offline"]
exclude_patterns = [".doctrees"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode, nb_execution_in_temp, nb_execution_raise_on_error, nb_execution_timeout = "force", True, True, 300
default_role = "code"
autodoc_member_order, autodoc_typehints = "bysource", "none"
html_theme, html_title, html_show_copyright, html_copy_source = "furo", "inverse_fem", False, False
html_static_path, html_css_files = ["static"], ["manual.css"]


def _signature(app: Any, what: str, name: str, own: Any, *_: Any) -> tuple[str, None] | None:
    """Shows a table of a case by its keys, and no arguments for a class that only the product makes."""
    if what != "class" or issubclass(own, Exception):
        return None
    return f"(*, {', '.join(own.model_fields)})" if hasattr(own, "model_fields") else "", None


def setup(app: Any) -> None:
    app.connect("autodoc-process-signature", _signature)
