site_name: fusedlogit
strict: true
# The site can then be read from disk, with no server.
use_directory_urls: false
exclude_docs: "*.py"
validation:
  omitted_files: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 4}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start:
      - index.md
      - command-line.md
      - other-packages.md
      - Data: data.md
      - files.md
  - Models:
      - penalties.md
      - steps.md
      - multinomial.md
      - Robust fits: l2e.md
      - survival.md
      - outcomes.md
      - contamination.md
  - After the fit:
      - results.md
      - assessment.md
      - validation.md
      - saved-format.md
  - Further:
      - scikit-learn.md
      - jax.md
      - extending.md
      - large-data.md
      - benchmarks.md
      - architecture.md
      - reference.md
