site_name: subdiffx
site_description: Subdiffusion on real geometries
use_directory_urls: false # so that the pages open without a server
exclude_docs: /hooks/

nav:
  - Start:
      - Overview: index.md
      - installation.md
      - tutorial.md
      - gallery.md
  - Worked examples:
      - worked/coated-sphere.md
      - worked/fit-a-curve.md
      - worked/own-mesh.md
  - Guides:
      - choosing.md
      - meshes.md
      - time-steps.md
      - accuracy.md
      - study.md
      - fitting.md
      - python.md
      - outputs.md
      - resume.md
      - clusters.md
      - troubleshooting.md
  - Mathematics:
      - model.md
      - method.md
      - verification.md
      - bibliography.md
  - Reference:
      - case-file.md
      - expressions.md
      - commands.md
      - api.md
      - performance.md
      - architecture.md
      - contributing.md

theme:
  name: material
  font: false # Google's fonts would need the network
  palette: { primary: teal }
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra:
  generator: false
extra_css: [assets/site.css]

hooks: [docs/hooks/repository.py, docs/hooks/execute.py, docs/hooks/formulas.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [app]
          options:
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # as GitHub's

validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
