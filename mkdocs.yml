site_name: glmmort
site_description: Mortality models as statsmodels GLMs written in patsy formulas
use_directory_urls: false  # so that the built pages also open from disk
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false  # no page needs the network
  palette:
    primary: blue grey
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [style.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: spacy
            docstring_options:
              warn_unknown_params: false  # a class documents the arguments of its __init__
              warn_missing_types: false
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Getting started: index.md
  - Coming from R: from-r.md
  - Guide:
      - Data: data.md
      - Formulas: formulas.md
      - Constraints: constraints.md
      - Tests and diagnostics: inference.md
      - Life tables: life-tables.md
      - Uncertainty: uncertainty.md
      - Cautions: cautions.md
      - Pandemics and other shocks: shocks.md
      - Backtests: backtests.md
      - Command line: command-line.md
      - Saving: saving.md
      - Hard data and limits: limits.md
  - Models:
      - Choosing a model: choosing.md
      - Hermite and Gompertz: models/hermite.md
      - Lee-Carter: models/lee-carter.md
      - Rotation: models/rotation.md
      - The rotation test: models/rotation-test.md
      - CBD and cohort models: models/comparators.md
      - P-splines: models/pspline.md
      - APCI: models/apci.md
      - Hybrid APCI: models/hybrid-apci.md
      - Joint Hermite: models/joint-hermite.md
      - Li-Lee: models/li-lee.md
      - Frontier: models/frontier.md
      - Ensemble: models/ensemble.md
  - Extending:
      - A model: extending/model.md
      - A family: extending/family.md
      - A term: extending/term.md
      - A process: extending/process.md
  - Reference:
      - Reproduced results: reproduced.md
      - Speed: speed.md
      - Architecture: architecture.md
      - API: api.md
