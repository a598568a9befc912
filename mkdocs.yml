# The manual as a site: ./twipr exec mkdocs serve, or build. A broken link or anchor is an error.
site_name: twipr
site_description: Balance a LEGO EV3 from a remote computer over a lossy network, with ROS 2
strict: true
use_directory_urls: false  # So that the pages open from a folder too, without a server.
hooks: [tools/site_hooks.py]
watch: [README.md, CHANGELOG.md, CONTRIBUTING.md]

theme:
  name: readthedocs
  highlightjs: false

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true
  - toc:
      permalink: true

extra_css: [site.css]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [twipr_lab, twipr_common, twipr_controller, twipr_description, twipr_simulation]
          options:
            preload_modules: [twipr_common, twipr_controller, twipr_description, twipr_simulation]
            extensions: ["tools/site_hooks.py:FieldComments"]
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            show_labels: false
            show_if_no_docstring: true
            show_signature_annotations: true
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]

nav:
  - twipr: README.md
  - Start:
      - running.md
      - live.md
      - python.md
      - exercises.md
      - glossary.md
  - Understand:
      - method.md
      - observer.md
      - analysis.md
      - likeness.md
  - Experiment:
      - benchmarks.md
      - studies.md
      - sweeps.md
      - traces.md
      - networks.md
      - controllers.md
      - dynamics.md
      - learning.md
      - reports.md
  - Hardware:
      - robot.md
      - hardware.md
      - identification.md
      - ncsbench.md
  - Look up:
      - reference.md
      - api.md
      - CHANGELOG.md
  - Contribute:
      - CONTRIBUTING.md
      - architecture.md
