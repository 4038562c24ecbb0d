# `make book` and `jupyter-book build .` give the same site. book/builder/extension.py runs the
# chapters with papermill, and adds the downloads and the buttons.
title: Entropy production from samples
author: the epcore contributors
copyright: "2026"

exclude_patterns: [.*, data, node_modules] # saves searching them for pages

repository:
  # The buttons for Colab, Binder, the repository and its issues appear once this is set.
  # The GitHub workflow supplies it through REPOSITORY_URL.
  url: ""
  branch: main

launch_buttons:
  binderhub_url: "" # the extension makes this button

execute:
  execute_notebooks: "off" # papermill runs them

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]

html:
  # Notebooks install the wheel from here. If empty: SITE_URL, or else the repository's GitHub Pages.
  baseurl: ""
  home_page_in_navbar: true
  extra_footer: An independent implementation of the method of Aguilera, Ito and Kolchinsky. <!-- pdf-link -->

latex:
  use_jupyterbook_latex: false

bibtex_bibfiles: [book/references.bib]

sphinx:
  local_extensions:
    book.builder.extension: .
  recursive_update: true
  config:
    # In full, to leave out sphinx_thebe, whose script raises an error on every page.
    extensions:
      - myst_nb
      - jupyter_book
      - sphinx_book_theme
      - sphinx_comments
      - sphinx_copybutton
      - sphinx_design
      - sphinx_exercise
      - sphinx_external_toc
      - sphinx_togglebutton
      - sphinxcontrib.bibtex
      - sphinx.ext.autodoc
      - sphinx.ext.mathjax
      - sphinx.ext.napoleon
      - sphinx-mathjax-offline
      - book.builder.extension
      - book.builder.figures
      - book.builder.runnable
    autodoc_member_order: bysource
    autodoc_typehints: none
    autodoc_preserve_defaults: true
    bibtex_reference_style: author_year
    default_role: literal
    html_domain_indices: false
    html_static_path: [book/_static]
    html_theme_options:
      back_to_top_button: false # it would cover the figures' controls
      navbar_persistent: [] # or the theme shows two search bars
    html_use_index: false
    include_patterns: [book/*.md, notebooks/*.md]
    myst_heading_anchors: 3
    napoleon_use_ivar: true
    nitpick_ignore_regex: # other libraries' types have no page here
      - ["py:class", "(collections|matplotlib|numpy|os|pandas|pathlib|scipy|torch)\\..*"]
    nb_merge_streams: true
    nb_render_markdown_format: myst
    python_use_unqualified_type_names: true
