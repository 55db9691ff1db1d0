title: When Bifidelity Meets CoKriging
author: the cobiphik contributors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", "sweeps", "dist"]

execute:
  execute_notebooks: cache # filled in parallel by book/_ext/cobiphik_book
  timeout: 1200
  stderr_output: warn # with -W, a stray warning in a notebook fails the build

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]

bibtex_bibfiles: [book/references.bib]

sphinx:
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.autosummary
    - sphinx.ext.napoleon
    - sphinx-mathjax-offline
    - sphinx_proof
  local_extensions:
    cobiphik_book: book/_ext
  config:
    # These start first, so that no core is left waiting for a long page at the end.
    book_slowest_pages:
      - notebooks/random_medium
      - notebooks/auto
      - notebooks/heat
      - notebooks/case_study
      - notebooks/sensor_placement
      - notebooks/trust
      - notebooks/kuramoto_sivashinsky
      - notebooks/real_case
      - notebooks/sweeps
    language: en
    myst_heading_anchors: 3
    math_numfig: false # equations count from 1 on each page, as their tags do in Jupyter
    nb_custom_formats:
      .ipynb: cobiphik_book.markup.read_notebook
    nb_merge_streams: true
    nb_render_markdown_format: myst
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    bibtex_default_style: plain
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_favicon: book/_static/favicon.svg
    html_context:
      default_mode: auto # left empty, it makes the theme log an error on every page
    html_theme_options:
      home_page_in_toc: true
      navbar_persistent: []
      search_bar_text: Search the book
      use_download_button: true
      extra_footer: An independent companion to arXiv:1812.02919, not the work of its authors.
    autodoc_member_order: bysource
    autodoc_typehints: none
    autosummary_generate: false
    napoleon_google_docstring: false
    napoleon_use_ivar: true
    napoleon_use_rtype: false
    default_role: literal
    # The build is offline, so the types named in docstrings have no pages to link to.
    nitpick_ignore_regex: [["py:class", ".*"]]
