"""Sphinx builds the README, this manual, the studies and an API reference into one site."""

project = "fhtorch"
root_doc = "docs/index"
include_patterns = [
    "README.md",
    "docs/**",
    "experiments/**",
    "examples/README.md",
    "CHANGELOG.md",
    "CONTRIBUTING.md",
]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
myst_enable_extensions = ["colon_fence"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
napoleon_custom_sections = [("Attributes", "params_style")]
