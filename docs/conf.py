"""The site: `python -m sphinx -W -c docs . build/site`. Its source is the whole checkout, for the reports' sake."""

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
napoleon_use_ivar = True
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


def _typeset(translator: HTML5Translator, node: nodes.math | nodes.math_block) -> None:
    formula, _, number = node.astext().partition(r"\tag{")
    if isinstance(node, nodes.math):
        translator.body.append(convert(formula))
    else:
        label = f"<span>({number.strip().removesuffix('}')})</span>" if number else ""
        translator.body.append(f'<div class="equation"><div>{convert(formula, display="block")}</div>{label}</div>')
    raise nodes.SkipNode


def _front_door(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        Path(app.outdir, "index.html").write_text('<meta http-equiv="refresh" content="0; url=README.html">\n')


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_typeset, None), (_typeset, None))
    app.connect("build-finished", _front_door)
