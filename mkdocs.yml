# The navigation is the table under "Manual" in README.md: see docs/hooks/manual.py.
site_name: Polhode
strict: true
exclude_docs: /hooks/
hooks: [docs/hooks/manual.py, docs/hooks/api.py, docs/hooks/local_search.py]
watch: [README.md, CHANGELOG.md, bindings, scenarios]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # it would come from the network
  features: [navigation.sections, navigation.indexes, content.code.copy, toc.follow]
extra:
  generator: false

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # as on GitHub

plugins:
  - search:
      separator: '[\s\-_.,:()\[\]"/=]+'
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [engine, bindings, scenarios]
          options:
            extensions: [docs/hooks/output_fields.py]
            preload_modules: [polhode_engine]
            filters: ["!^_", "!^model_(config|post_init)$"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_if_no_docstring: true
            show_root_heading: true
            show_root_full_path: false
            show_signature_annotations: true
            show_source: false
            show_symbol_type_heading: true
            signature_crossrefs: true
            docstring_section_style: list
            line_length: 80
