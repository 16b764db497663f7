# From the root of a clone: mkdocs build --strict -f docs/mkdocs.yml
site_name: jaxtomo
site_description: Seismic traveltime tomography in JAX
docs_dir: pages
site_dir: ../build/site
use_directory_urls: false # so that the pages also open without a server
hooks: [hooks.py]

theme:
  name: material
  font: false # web fonts would come from the internet
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - search.highlight

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [..]
          options:
            docstring_style: google
            filters: ["!^_", "^__(call|getitem|len)__$"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false # the base classes are private
            show_if_no_docstring: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - A land line: tutorials/land.md
      - From records to a section: tutorials/records.md
      - A marine survey: tutorials/marine.md
      - Rays and derivatives: tutorials/rays.md
  - How-to guides:
      - how-to/choose-a-method.md
      - how-to/autopick.md
      - how-to/check-picks.md
      - how-to/geometries.md
      - how-to/boreholes.md
      - how-to/s-picks.md
      - how-to/repeat.md
      - how-to/anisotropy.md
      - how-to/appraise.md
      - how-to/migrate.md
      - how-to/python.md
      - how-to/jax.md
      - how-to/own-inversion.md
      - how-to/devices.md
  - Methods:
      - methods/inversion.md
      - methods/layered.md
      - methods/layers.md
      - methods/grid.md
      - methods/crosswell.md
      - methods/nip.md
  - Reference:
      - reference/command-line.md
      - reference/outputs.md
      - reference/config.md
      - reference/conventions.md
      - reference/formats.md
      - reference/limits.md
      - Python API:
          - reference/api/index.md
          - reference/api/picks.md
          - reference/api/models.md
          - reference/api/times.md
          - reference/api/inversion.md
          - reference/api/settings.md
          - reference/api/appraisal.md
          - reference/api/autopick.md
          - reference/api/plot.md
          - reference/api/grid.md
          - reference/api/crosswell.md
          - reference/api/nip.md
      - reference/results.md
      - reference/speed.md
      - reference/code.md
  - Changelog: changelog.md
