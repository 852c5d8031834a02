site_name: physioprior
site_description: Physiology-informed neural networks for EEG and ECG
use_directory_urls: false # so that the built site also opens from the disk
hooks: [tools/mkdocs_hooks.py]
watch: [README.md, examples, packages]

theme:
  name: material
  font: false # or each page view contacts Google Fonts
  features: [content.code.copy, navigation.footer, navigation.tabs, navigation.sections, toc.integrate]
extra_css: [manual.css]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Start:
      - Overview: index.md
      - Tutorial: tutorial.md
      - Examples:
          - Calibrate on a new subject: examples/calibrate_new_subject.md
          - Summarise ECG files: examples/summarise_ecgs.md
          - Add a physics loss: examples/physics_loss.md
  - Guides:
      - EEG: [eeg-files.md, cross-validation.md, new-person.md, decisions.md, export.md]
      - ECG: [ecg-files.md, ecg-scoring.md]
      - Python: [python.md, own-network.md]
      - Studies: [reproduce.md, benchmark.md, own-model.md]
  - Papers: [pa-tcnet.md, pinnac.md, snn-mi.md, neurophysnet.md, neurograph-tsc.md]
  - Results:
      - PA-TCNet: results/pa-tcnet.md
      - PINNAC: results/pinnac.md
      - SNN-MI: results/snn-mi.md
      - NeuroPhysNet: results/neurophysnet.md
      - NeuroGraph-TSC: results/neurograph-tsc.md
      - Pretrained EEG model: results/hands-model-card.md
      - Pretrained ECG model: results/ecg-model-card.md
      - speed.md
  - Reference: [devices.md, data.md, formats.md, gpu.md]
  - API:
      - api/data.md
      - api/evaluation.md
      - api/physics.md
      - api/pa-tcnet.md
      - api/pinnac.md
      - api/snn-mi.md
      - api/neurophysnet.md
      - api/neurograph-tsc.md
  - Project: [architecture.md, contributing.md, changelog.md]
