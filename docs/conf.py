"""Sphinx's settings. The source folder is the project's, so that links work alike in the repository and on the site."""

from bayeslgp.version import __version__

project = "bayeslgp"
release = __version__
copyright = "the bayeslgp maintainers"

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode", "sphinx_external_toc"]
external_toc_path = "docs/contents.yml"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "analyses/README.md", "docs/**"]
exclude_patterns = ["**/.ipynb_checkpoints"]
html_theme = "furo"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

nb_execution_mode = "cache"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 900
# Progress bars and compilers' remarks.
nb_output_stderr = "remove"

default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
