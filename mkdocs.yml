site_name: pymodels
site_description: Option pricing under GARCH and realized-volatility models
use_directory_urls: false

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

extra_css: [style.css]

validation:
  omitted_files: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: { warn_missing_types: false }
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: false
            separate_signature: true
            show_source: false

nav:
  - Home: index.md
  - Tutorial:
      - First steps: tutorial.md
      - from-arch.md
  - How to:
      - files.md
      - dates.md
      - realized.md
      - estimation.md
      - pricing.md
      - american.md
      - payoffs.md
      - greeks.md
      - events.md
      - calibration.md
      - stocks.md
      - surface.md
      - risk.md
      - backtest.md
      - plugins.md
      - paper.md
  - Reference:
      - models.md
      - mixtures.md
      - plugin-api.md
      - cli.md
      - parallel.md
      - limits.md
      - Functions and classes:
          - reference/models.md
          - reference/pricing.md
          - reference/quotes.md
          - reference/data.md
          - reference/plugins.md
          - reference/errors.md
  - Background:
      - choosing.md
      - studies.md
      - validation.md
      - performance.md
      - architecture.md
