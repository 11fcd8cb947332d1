"""Sphinx settings. Build with ``sphinx-build -W docs build/manual``."""

import importlib
import inspect
import re
from pathlib import Path

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

import mmwfilter

project = "mmwfilter"
author = "The mmwfilter contributors"
copyright = "2026, the mmwfilter contributors"
release = mmwfilter.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]
html_theme = "furo"
default_role = "py:obj"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give types, with their shapes
napoleon_use_param = napoleon_use_rtype = False  # a shape such as (dim_x,) is no cross-reference
napoleon_custom_sections = [("Attributes", "params_style")]

MODULES = ["mmwfilter", "mmwfilter.symbolic", "mmwfilter.protocols"]
# Members that are for our other modules.
INTERNAL = "from_model, table, draw, default_mu, filter_options, parameters, observation"

RETURNED = ["filters.ekf.EKF", "filters.ukf.UKF", "filters.particle.ParticleFilter"]
RETURNED += ["filters.smoother.BaseSmoother", "tracking.probing.Beams", "models.sweeps.Sweeps"]
RETURNED += ["tracking.protocol.BeamPairs", "study.tuning.Tuning"]


def reference() -> str:
    """Return the API reference: an entry for each name in the modules' ``__all__``."""
    lines = []
    for module in map(importlib.import_module, MODULES):
        lines += [f"## {module.__name__}", "```{eval-rst}", f".. module:: {module.__name__}", ""]
        for name in module.__all__:
            if inspect.isclass(getattr(module, name)):
                lines += [
                    f".. autoclass:: {name}",
                    "   :members:",
                    f"   :exclude-members: {INTERNAL}",
                ]
                lines += ["   :inherited-members: tuple, BaseException", ""]
            else:
                lines += [f".. autofunction:: {name}", ""]
        lines += ["```", ""]
    lines += ["## Objects that these return", "Their import paths may change.", "```{eval-rst}"]
    for path in RETURNED:
        lines += [f".. autoclass:: mmwfilter.{path}()", "   :members:"]
        lines += [f"   :exclude-members: {INTERNAL}", ""]
    lines += ["```", ""]
    return "\n".join(lines)


def complete_page(app: Sphinx, page: str, source: list[str]) -> None:
    """Add what plain Markdown cannot hold, and turn links that leave the manual into downloads."""

    def outward(link: re.Match[str]) -> str:
        text, target = link.groups()
        return text if Path(app.srcdir, target).is_dir() else f"[{text}](path:{target})"

    source[0] = re.sub(r"\[([^\]]*)\]\((\.\./[^)#]*)[^)]*\)", outward, source[0])
    if page == "index":
        listed = dict.fromkeys(re.findall(r"\]\(([\w-]+)\.md\)", source[0]))
        source[0] += "\n".join(["\n```{toctree}", ":hidden:", *listed, "```\n"])
        if unlisted := sorted(app.env.found_docs - {*listed, page}):
            source[0] += "\n".join(["\n```{toctree}", ":maxdepth: 1", *unlisted, "```\n"])
    elif page == "reference":
        source[0] += "\n" + reference()


def escape_bars(app: Sphinx, what: str, name: str, obj: object, options: object, lines: list[str]):
    """Keep |x| a magnitude; reStructuredText would take it for a substitution."""
    lines[:] = [re.sub(r"(``.*?``)|\|", lambda found: found[1] or r"\|", line) for line in lines]


def setup(app: Sphinx) -> None:
    """Connect the hooks."""
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", complete_page)
    app.connect("autodoc-process-docstring", escape_bars)
