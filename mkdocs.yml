site_name: jaxesg
site_description: An economic scenario generator and Solvency II capital engine in JAX
strict: true
use_directory_urls: false  # so that the site also opens from a folder

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# The benchmarks write these tables, and the pages include them.
exclude_docs: /figures/

theme:
  name: material
  font: false  # so that a page fetches nothing
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs]

extra_css: [tables.css]

markdown_extensions:
  - admonition
  - tables
  - toc:
      permalink: true
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.snippets:
      base_path: !relative $config_dir
      check_paths: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: google
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            line_length: 80
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
            inherited_members: [discount, spot, forward, bond, with_parameters, with_dividends]

nav:
  - Start:
      - index.md
      - tutorial.md
  - How to:
      - Set up the market:
          - how-to/curve.md
          - how-to/calibrate.md
          - how-to/option-chains.md
          - how-to/history.md
      - Deliver scenarios:
          - how-to/scenarios.md
          - how-to/stresses.md
          - how-to/rescale.md
          - how-to/validate.md
      - Capital and audit:
          - how-to/company.md
          - how-to/value-on-stored-scenarios.md
          - how-to/standard-formula.md
          - how-to/templates.md
          - how-to/scr.md
          - how-to/repeat.md
      - Program:
          - how-to/python.md
          - how-to/own-models.md
          - how-to/own-product.md
          - how-to/own-liability.md
          - how-to/own-sde.md
      - Scale up:
          - how-to/gpus.md
          - how-to/clusters.md
          - how-to/checkpoints.md
  - Methods:
      - Models:
          - methods/curves.md
          - methods/models.md
          - methods/inflation-and-credit.md
          - methods/danish-model.md
          - methods/five-factor-model.md
      - Fitting:
          - methods/pricing.md
          - methods/calibration.md
          - methods/history.md
      - Simulation:
          - methods/schemes.md
          - methods/samplers.md
          - methods/convergence.md
          - methods/validation.md
      - Valuation:
          - methods/insurer.md
          - methods/sensitivities.md
          - methods/pension.md
      - Capital:
          - methods/standard-formula.md
          - methods/capital.md
          - methods/proxies.md
          - methods/replicating.md
          - methods/risk.md
      - Evidence:
          - methods/published-figures.md
          - methods/performance.md
  - Reference:
      - Inputs:
          - reference/commands.md
          - Run file:
              - Overview: reference/run-file/index.md
              - Reading tables: reference/run-file/tables.md
              - The curve: reference/run-file/curve.md
              - Models: reference/run-file/models.md
              - Calibration: reference/run-file/calibration.md
              - History: reference/run-file/history.md
              - Scenarios: reference/run-file/scenarios.md
              - Validation: reference/run-file/validation.md
              - The insurer and its capital: reference/run-file/insurer.md
              - The standard formula: reference/run-file/standard-formula.md
              - Studies: reference/run-file/studies.md
          - reference/input-tables.md
          - Rules of Solvency II: reference/rules.md
      - Outputs:
          - reference/scenario-files.md
          - reference/report.md
          - reference/json.md
          - reference/manifest.md
      - Python API:
          - Overview: reference/api/index.md
          - reference/api/runs.md
          - reference/api/curves.md
          - reference/api/models.md
          - reference/api/extending.md
          - reference/api/pricing.md
          - reference/api/calibration.md
          - reference/api/scenarios.md
          - reference/api/validation.md
          - reference/api/insurance.md
          - reference/api/capital.md
  - Contributing: contributing.md
