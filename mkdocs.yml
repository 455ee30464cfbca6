site_name: MPD2D
site_description: A Gymnasium environment for multi-path device-to-device mode selection
use_directory_urls: false  # so that the built pages open without a server
exclude_docs: "*.py"
hooks: [docs/site_hooks.py]

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., baselines, agents, experiments]
          options:
            show_root_heading: true
            show_source: false
            show_if_no_docstring: true
            show_bases: false
            separate_signature: true
            show_signature_annotations: true
            merge_init_into_class: true
            members_order: source
            docstring_options: {warn_missing_types: false, warn_unknown_params: true, warnings: true}

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start: [index.md, start.md, glossary.md]
  - Guides: [agents.md, training.md, evaluation.md, own-cell.md, own-task.md]
  - Reference: [environment.md, model.md, traffic-and-city.md, spectrum.md, standard.md, files.md, api.md]
  - Results: [leaderboard.md, evidence.md]
  - Development: development.md
