"""The site: `python -m sphinx -W -c docs . build/site`. Its source is the whole checkout, for the reports' sake."""

import re
from importlib import resources
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

project = html_title = "qfsym"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
root_doc = "docs/index"
include_patterns = ["README.md", "docs/**", "validation/report/*", "paper_tables/report/*", "paper_tables/data/*"]
default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_custom_sections = [("Attributes", "params_style")]  # which may name several on a line
napoleon_use_param = False  # it would repeat the text for each of several parameters on a line
napoleon_use_rtype = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
html_theme = "furo"
autosummary_generate = False
# Brackets stretch only in a font with a MATH table, which few machines have. This one is under the Open Font License.
html_static_path = ["static", str(resources.files("ziamath") / "fonts" / "STIXTwoMath-Regular.ttf")]
html_css_files = ["site.css"]
html_show_copyright = False
html_math_renderer = "mathml"  # which browsers typeset by themselves, so that the site needs no network


def _mathml(formula: str, display: str) -> str:
    """With the spaces that TeX would set: some around a function's name, and none around bars and slashes."""
    formula = re.sub(r"(?<=[\w}]) (?=\\(log|exp|sin|cos))", r" \\, ", formula)
    formula = re.sub(r"(\\(log|exp|arg|sinh?|cosh?)) (?=\w|\\[^l]|\|)", r"\1 \\, ", formula)
    markup = convert(formula, display=display).replace("<mi>&#x0007E;</mi>", "<mo>&#x0223C;</mo>")
    # The font's primes are raised already. As superscripts they would be too small to count.
    primed = r"<(msup|msubsup)>(<mi>\w</mi>)(<mrow>(?:<mi>[^<]*</mi>)*</mrow>)?(<mi>&#x0203[23];</mi>)</\1>"
    markup = re.sub(primed, lambda m: f"<msub><mrow>{m[2]}{m[4]}</mrow>{m[3] or '<mrow></mrow>'}</msub>", markup)
    return re.sub(r"<mo([^>]*>&#x0(007C|002F|2016);)", r'<mo lspace="0" rspace="0"\1', markup)


def _typeset(translator: HTML5Translator, node: nodes.math | nodes.math_block) -> None:
    formula, _, number = node.astext().partition(r"\tag{")
    if isinstance(node, nodes.math):
        translator.body.append(_mathml(formula, "inline"))
    else:
        label = f"<span>({number.strip().removesuffix('}')})</span>" if number else ""
        translator.body.append(f'<div class="equation"><div>{_mathml(formula, "block")}</div>{label}</div>')
    raise nodes.SkipNode


def _keep_initials(app: Sphinx, kind: str, name: str, target: object, options: object, lines: list[str]) -> None:
    """A reference that starts with an initial, as "S. O. Rice" does, would be read as an item of a lettered list."""
    lines[:] = [re.sub(r"^(?=[A-Z]\. )", r"\\", line) for line in lines]


def _front_door(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        Path(app.outdir, "index.html").write_text('<meta http-equiv="refresh" content="0; url=README.html">\n')


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_typeset, None), (_typeset, None))
    app.connect("autodoc-process-docstring", _keep_initials)
    app.connect("build-finished", _front_door)
