site_name: Chargeloom
site_description: An OCPP central system that plans a whole charging site for the lowest bill, within its wiring
site_dir: build/docs
strict: true

theme:
  name: material
  # The default fonts come from another host.
  font: false
  icon:
    logo: material/ev-station
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

extra:
  generator: false

plugins:
  - search

hooks:
  - docs/mkdocs_hooks.py

exclude_docs: |
  *.py
  __pycache__/

markdown_extensions:
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
