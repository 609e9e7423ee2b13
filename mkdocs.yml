site_name: voltsweep
site_description: Sweeps and tuning for electric-vehicle routing, on Ray, Optuna and MLflow
use_directory_urls: false  # so that the pages also open from a folder
theme:
  name: material
  font: false  # the site loads nothing from elsewhere
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: teal}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: teal}
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_overloads: false
            separate_signature: true
            members_order: source
            filters: ["!^_", "!^model_config$"]
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
nav:
  - Start here:
      - index.md
      - tutorial.md
      - concepts.md
  - Run studies:
      - sweeps.md
      - tuning.md
      - sampler.md
      - mlflow.md
      - reports.md
      - risk.md
      - store.md
      - archives.md
  - Clusters:
      - cluster.md
      - ray-launcher.md
      - kubernetes.md
      - doctor.md
  - Your problem:
      - your-city.md
      - fleet.md
      - model.md
      - working-day.md
      - formats.md
  - Solvers:
      - algorithms.md
      - lns.md
      - exact.md
      - own-algorithm.md
      - programs.md
  - Python:
      - python.md
      - reference.md
  - Measurements:
      - solver-quality.md
      - tuning-method.md
      - speed.md
      - paper.md
  - Development:
      - contributing.md
      - architecture.md
