site_name: copace
site_description: Budgeted auctions for reinforcement learning
use_directory_urls: false
exclude_docs: results/
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, toc.integrate]
extra: {polyfills: [iframe-worker.js]}
extra_css: [tables.css]
validation:
  nav: {omitted_files: warn}
  links: {anchors: warn}
markdown_extensions: [tables, pymdownx.superfences, {toc: {permalink: true}}]
plugins:
  - search
  - offline # So that the search also works when the site is opened from disk.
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
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            extensions: [scripts/api_defaults.py]
nav:
  - index.md
  - how-it-works.md
  - Tutorial: tutorial.md
  - Tasks:
      - Overview: tasks.md
      - tasks/private.md
      - tasks/talk.md
      - tasks/unseen.md
      - tasks/fair.md
      - tasks/talk-unseen.md
      - tasks/first-price.md
      - tasks/strangers.md
      - tasks/auctionnet.md
      - standard-baselines.md
  - How to:
      - scoring.md
      - seats.md
      - incentives.md
      - your-own-trainer.md
      - jax.md
      - training.md
      - offline.md
      - auctionnet.md
      - baselines.md
      - logs.md
      - reproduction.md
      - benchmark.md
  - Reference:
      - glossary.md
      - api.md
      - environments.md
      - scenarios.md
      - metrics.md
      - model.md
      - performance.md
      - architecture.md
