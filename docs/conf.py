"""Sphinx's settings. The source is the whole checkout, so links work there and on the site."""

import ltrnn_numba

project, release = "ltrnn_numba", ltrnn_numba.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "docs/index"
include_patterns = ["docs/**", "notebooks/*.ipynb", "CHANGELOG.md"]
exclude_patterns = [".*", "build"]

default_role = "literal"
autodoc_typehints = "none"  # The docstrings give the types, with shapes.
autodoc_member_order = "bysource"
napoleon_google_docstring = napoleon_use_rtype = False
napoleon_use_ivar = True
myst_heading_anchors = 3
nb_execution_mode = "off"  # Notebooks are stored with their outputs.

html_theme, html_title, html_show_copyright = "furo", project, False
html_extra_path = ["_extra"]
