"""Builds the manual as a site. Run: sphinx-build -W -n docs build/site"""

project = html_title = "gpuprice"
extensions = ["myst_parser"]
html_theme = "furo"
html_show_copyright = False
# The same Markdown then reads as a file on a git host: equations between dollars, and links to headings.
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = False
myst_heading_anchors = 3
