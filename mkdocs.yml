site_name: pypsa-flexdemand
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
theme: readthedocs
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            docstring_section_style: list
            filters: ["!^_"]
nav:
  - index.md
  - tutorial.md
  - Describe the market:
      - pypsa.md
      - plants.md
      - units.md
      - scenarios.md
      - outages.md
      - losses.md
      - requirements.md
  - Bring your data:
      - case-format.md
      - data-files.md
      - matpower.md
      - pandapower.md
      - rts-gmlc.md
  - Clear and read:
      - many-scenarios.md
      - results.md
      - prices.md
      - troubleshooting.md
  - Test and value:
      - evaluation.md
      - investment.md
      - sizing.md
      - operation.md
      - rolling.md
      - backtest.md
      - sweeps.md
  - Evidence:
      - findings.md
      - paper.md
      - performance.md
      - limits.md
  - Look up:
      - glossary.md
      - command-line.md
      - reference.md
      - model.md
      - solver.md
      - architecture.md
