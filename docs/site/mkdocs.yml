site_name: distevo
docs_dir: ..
site_dir: ../../build/manual
exclude_docs: |
  /site/*
  !/site/style.css
use_directory_urls: false  # so that it opens from the disk

nav:
  - index.md
  - tutorial.md
  - Guide:
      - running.md
      - formulas.md
      - trade-offs.md
      - fits.md
      - rounds.md
      - workers.md
      - simulations.md
      - reading.md
      - journal.md
      - reports.md
      - cluster.md
      - slurm.md
      - algorithms.md
      - auto.md
      - compat.md
  - Cases:
      - probe.md
      - probe-files.md
      - mixer.md
  - Evidence:
      - benchmarks.md
      - papers.md
  - Look-up:
      - reference.md
      - changelog.md
      - architecture.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # it would come from the network
extra_css: [site/style.css]

markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.arithmatex: {generic: true}
  - toc: {permalink: true, toc_depth: 3}

hooks: [hooks.py]

plugins:
  - mkdocstrings:
      handlers:
        python:
          paths: [../..]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            docstring_section_style: list
            filters: ["!^_"]
