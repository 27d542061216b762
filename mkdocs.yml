site_name: dkmed
site_description: Deterministic k-medoids clustering on Dask and Zarr, with a proven bound
strict: true
use_directory_urls: false # so that the site can be opened from a disk
dev_addr: 127.0.0.1:8000
exclude_docs: site_hooks.py
hooks: [docs/site_hooks.py]
not_in_nav: /repository/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # the pages ask no other host for anything
  features: [navigation.sections, navigation.footer, content.code.copy]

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
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            members_order: source
            filters: ["!^_"]
            show_root_heading: true
            show_source: false
            show_bases: false

nav:
  - Start: [index.md, install.md, Tutorial: tutorial.md]
  - Guides:
      - guides/segments.md
      - guides/depots.md
      - guides/balanced.md
      - guides/embeddings.md
      - guides/series.md
      - guides/sequences.md
      - guides/big-data.md
  - Help: [troubleshooting.md, migrating.md, upgrading.md]
  - Reference: [python.md, commands.md, inputs.md, metrics.md, outputs.md, dask.md, deploy.md, format.md]
  - Method: [algorithm.md, theory.md, benchmarks.md, architecture.md]
