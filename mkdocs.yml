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
  features: [content.code.copy, navigation.sections, toc.integrate]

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
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start: [index.md, command-line.md, other-packages.md]
  - Making a model: [files.md, data.md, outcomes.md, penalties.md, strength.md, steps.md]
  - Reporting it: [results.md, assessment.md, inference.md, validation.md]
  - Particular studies:
      [survival.md, ordered.md, multinomial.md, l2e.md, contamination.md, large-data.md]
  - For researchers: [jax.md, extending.md, scikit-learn.md, architecture.md]
  - Look up:
      [reference.md, commands.md, rules.md, accuracy.md, limits.md, benchmarks.md, saved-format.md]
