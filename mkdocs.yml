site_name: onlinepi_gym
site_description: On-line policy iteration for finite MDPs and Gymnasium
strict: true
theme:
  name: material
  font: false
  features: [content.code.copy]
nav:
  - index.md
  - modelling.md
  - agent.md
  - environments.md
  - large-problems.md
  - decisions.md
  - models.md
  - catalogue.md
  - variants.md
  - compare.md
  - Teaching:
      - teaching.md
      - lessons/1-bellman.md
      - lessons/2-rollout.md
      - lessons/3-local-optima.md
      - lessons/4-noise.md
      - lessons/5-your-own-problem.md
      - lessons/6-large-problems.md
      - lessons/solutions.md
  - paper.md
  - measurements.md
  - Reference:
      - cli.md
      - copies.md
      - model-files.md
      - files.md
      - api.md
      - architecture.md
validation:
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
hooks:
  - .site/lesson_pages.py
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            docstring_section_style: list
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            filters: ["!^_", "^__call__$"]
