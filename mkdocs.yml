site_name: multilat
site_dir: build/site
use_directory_urls: false  # so that the pages also open from the disk
strict: true
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network
hooks: [docs/reference.py]
exclude_docs: |
  *.py
  __pycache__
validation:
  anchors: warn
  omitted_files: warn
extra_css: [site.css]
nav:
  - index.md
  - Guides:
      - guides/cmm.md
      - guides/five-axis.md
      - guides/python.md
      - guides/planning.md
      - guides/worn-machines.md
      - guides/verification.md
      - guides/compensation.md
      - guides/linuxcnc.md
      - guides/exploring.md
      - guides/virtual-cmm.md
      - guides/workspaces.md
      - guides/machining.md
  - Reference:
      - reference/conventions.md
      - reference/rotary-axes.md
      - reference/files.md
      - reference/logs.md
      - reference/programs.md
      - reference/uncertainty.md
      - reference/certificate.md
      - reference/glossary.md
      - reference/api.md
  - Methods:
      - methods/formulation.md
      - methods/identification.md
      - methods/validation.md
      - methods/benchmarks.md
      - methods/architecture.md
      - methods/bibliography.md
