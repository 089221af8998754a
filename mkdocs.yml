# pip install -e ".[docs]", then `mkdocs serve` or `mkdocs build`.
site_name: cvxppg
site_description: Nonconvex composite problems in CVXPY
strict: true
# Pages are plain .html files, so that the built site also opens from a folder.
use_directory_urls: false
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
not_in_nav: /examples/*
watch: [README.md, cvxppg, examples]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Examples: examples.md
  - API reference: reference.md
  - Guide:
      - Modelling: modelling.md
      - Concave terms and nonlinear constraints: nonlinear.md
      - Paths and cross-validation: paths.md
      - Options and results: options.md
      - Looking inside: inspecting.md
      - Your own terms: extending.md
      - Decentralised solve: decentralized.md
      - From other packages: migrating.md
  - Background:
      - The method: method.md
      - Performance: performance.md
      - Architecture: architecture.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  # Pygments colours the code at build time, so the site loads nothing from elsewhere.
  highlightjs: false
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
  - toc:
      permalink: true
      # GitHub's anchors, so that one link serves the site and the repository.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_"]
            heading_level: 2
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
