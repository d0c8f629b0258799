"""Settings of the site that `make docs` builds."""

import sys
from pathlib import Path

import qfcore

sys.path.insert(0, str(Path(__file__).parent))

project = "qfcore"
version = release = qfcore.__version__
html_title = f"qfcore {version}"
html_show_copyright = False

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinxext.contents",
    "sphinxext.figures",
    "sphinxext.formulas",
    "sphinxext.reference",
]
templates_path = ["_templates"]
exclude_patterns = ["_templates", "generated/.cache"]
html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_copy_source = False
smartquotes = False  # it would turn a flag's two hyphens into a dash

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_typehints = "none"  # which also shows a function's own signature, not its overloads
autosummary_generate = True
autosummary_ignore_module_all = False
autosummary_imported_members = True  # the public modules import their names from private ones
numpydoc_show_class_members = False
numpydoc_xref_param_type = True
numpydoc_xref_ignore = "all"  # but for our classes, which sphinxext.reference lists
toc_object_entries_show_parents = "hide"

# The sidebar, in reading order. A page that is not here fails the build.
contents = {
    "Start": ["Installing <generated/readme>", "Tutorial <tutorial>"],
    "Compare groups": ["guide/two-groups", "guide/intervals", "guide/several-groups"],
    "Explain an outlier": ["guide/outliers"],
    "Watch a process": ["guide/monitoring"],
    "Describe your sample": [
        "guide/samples",
        "guide/estimates",
        "guide/inputs",
        "guide/diagnostics",
        "guide/components",
    ],
    "Collinearity and weights": ["guide/collinearity"],
    "Work with R": ["guide/r", "guide/export"],
    "Embed and scale": ["guide/command-line", "guide/scale", "guide/embedding"],
    "Look up": ["reference", "api", "methods", "bibliography", "book", "performance"],
    "The project": ["generated/changelog", "development"],
}
