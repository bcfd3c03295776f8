site_name: fca-hw
site_description: Bench control and a digital twin for the flexible coupler antenna
strict: true
use_directory_urls: false  # so that site/index.html opens without a server
exclude_docs: "*.py"
hooks: [docs/mkdocs_hooks.py]
validation: { omitted_files: warn, unrecognized_links: warn, anchors: warn }

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
extra_css: [tables.css]
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., sim]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            merge_init_into_class: true
            extensions: [docs/field_comments.py]
            separate_signature: true
            inherited_members: true
            members_order: source
            filters: ["!^_"]

nav:
  - index.md
  - Tutorials:
      - tutorials/simulate.md
      - tutorials/fit.md
      - tutorials/bench.md
  - How-to:
      - building.md
      - bring-up.md
      - calibration.md
      - running.md
      - gui.md
      - studies.md
      - python.md
      - how-to/objective.md
      - how-to/driver.md
  - Explanation:
      - model.md
      - paper.md
      - search.md
      - fitting.md
      - motion.md
      - architecture.md
  - Reference:
      - configuration.md
      - api.md
      - files.md
      - run-file.md
      - stages.md
      - analysers.md
      - firmware.md
      - repository/firmware_protocol/PROTOCOL.md
      - simulator.md
      - measurements.md
      - repository/CONTRIBUTING.md
