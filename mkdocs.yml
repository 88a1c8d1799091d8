site_name: da-cycler
use_directory_urls: false # so that pages can be opened from the disk too
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/site_pages.py]
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - sane_lists # a numbered list goes on after a block of code
  - toc: {permalink: true}

plugins:
  - search: {separator: '[\s\-.,:=()\[\]]+'} # so that keep_cycles finds storage.keep_cycles
  - mkdocstrings:
      handlers:
        python:
          paths: [model, letkf, cycler, flows]
          options:
            show_root_heading: true
            heading_level: 2
            show_labels: false
            show_bases: false
            show_root_full_path: false
            show_attribute_values: false
            preload_modules: [da_letkf]
            show_source: false
            show_if_no_docstring: true
            show_signature_annotations: true
            separate_signature: true
            filters: ["!^_", "!^model_config$"]

nav:
  - Home: index.md
  - Tutorials: [tutorial.md]
  - How-to:
      - own_model.md
      - analyse.md
      - own_case.md
      - operating.md
      - recovery.md
      - sweeps.md
      - shared_machines.md
      - large.md
      - extending.md
      - CONTRIBUTING.md
  - Reference:
      - config.md
      - files.md
      - analyse_members.md
      - analyse_observations.md
      - glossary.md
      - Python: [python/da_cycler.md, python/da_flows.md, python/da_letkf.md, python/da_model.md]
  - Explanation:
      - method.md
      - balancing.md
      - architecture.md
      - paper.md
      - study.md
      - performance.md

not_in_nav: source/
