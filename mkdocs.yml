site_name: femspde
site_description: Expectations of stochastic PDEs on your own mesh
# This adds the README and the other pages outside docs/, the navigation, and the list of public names.
hooks: [docs/site.py]
use_directory_urls: false
watch: [femspde, README.md, CONTRIBUTING.md]

theme:
  name: material
  font: false
  features: [content.code.copy]

markdown_extensions:
  - admonition
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

validation:
  anchors: warn
  omitted_files: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            members_order: source
            show_bases: false
            show_root_heading: true
            show_source: false
            merge_init_into_class: true
            separate_signature: true
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
