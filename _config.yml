title: Coarse defaults
author: the coarse-defaults developers
copyright: "2026"
only_build_toc_files: true
# Sphinx reads the executed notebooks, not their text twins.
exclude_patterns: [".*", _build, dist, src, tests, benchmarks, data, "notebooks/*.md"]

execute:
  execute_notebooks: "off"

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]

bibtex_bibfiles: [book/references.bib]

html:
  # Left empty, the banner says that the data is synthetic. A build on other data names its file here.
  announcement: ""

sphinx:
  recursive_update: true
  config:
    # Jupyter Book's own list, less those that reach the network (thebe, intersphinx).
    extensions:
      - myst_nb
      - jupyter_book
      - sphinx_book_theme
      - sphinx_comments
      - sphinx_copybutton
      - sphinx_design
      - sphinx_external_toc
      - sphinx_togglebutton
      - sphinxcontrib.bibtex
      - sphinx-mathjax-offline
      - coarse_defaults.build.extension
    bibtex_reference_style: author_year
    html_context: {default_mode: auto}
    html_theme_options: {navbar_persistent: []} # or the search box appears twice
    html_static_path: [book/_static]
    html_css_files: [book.css, print.css]
    html_js_files: [book.js]
    # "Fig." is left to the paper's figures, so that no number means two things.
    numfig_format: {figure: "Chart %s"}
    nb_code_prompt_show: Show the table
    nb_code_prompt_hide: Hide the table
    myst_heading_anchors: 3
    # Smart quotes would rewrite file names, and turn the dashes of an --option into one.
    smartquotes: false
