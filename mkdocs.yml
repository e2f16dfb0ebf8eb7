site_name: copace
site_description: Budgeted auctions for reinforcement learning
use_directory_urls: false
exclude_docs: results/
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, toc.integrate]
extra_css: [tables.css]
validation:
  nav: {omitted_files: warn}
  links: {anchors: warn}
markdown_extensions: [tables, pymdownx.superfences, {toc: {permalink: true}}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.typecheck] # The folder of links that scripts/link-packages makes.
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true
nav:
  - index.md
  - How to:
      - tasks.md
      - auctionnet.md
      - view.md
      - training.md
      - your-own-trainer.md
      - offline.md
      - baselines.md
      - logs.md
      - replay.md
      - formats.md
      - reproduction.md
      - benchmark.md
  - Reference:
      - model.md
      - environments.md
      - scenarios.md
      - metrics.md
      - api.md
      - performance.md
      - architecture.md
