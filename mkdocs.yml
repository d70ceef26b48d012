site_name: obscov
site_description: Estimate the observation-error covariance R of data assimilation
use_directory_urls: false  # so that site/index.html opens without a server
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
hooks: [docs/hooks.py]
exclude_docs: |
  /*.py
  __pycache__/
validation:
  anchors: warn
  unrecognized_links: warn
markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [workflow/src]
          options: {docstring_style: numpy, show_root_heading: true, show_root_full_path: false, separate_signature: true, show_source: false, heading_level: 2}
nav:
  - Start here: index.md
  - R from your data:
      - From a series: series.md
      - With your model: your-model.md
      - Beside a second instrument: compare.md
      - From departures: departures.md
      - With a trained network: train.md
      - Errors that change or persist: changing-errors.md
      - Reading files: files.md
      - Results and output files: output.md
  - The study:
      - Results: results.md
      - Method: method.md
      - The networks: networks.md
      - Differences from the paper: differences.md
      - Running it: workflow.md
      - Your own method or model: your-method.md
      - On a cluster: cluster.md
  - Reference:
      - Python functions: python.md
      - The config: repository/config/README.md
      - Glossary: glossary.md
      - Speed: speed.md
      - Architecture: architecture.md
      - Contributing: repository/CONTRIBUTING.md
      - Changelog: repository/CHANGELOG.md
