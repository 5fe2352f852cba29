site_name: graphbayes
site_description: Bayesian prediction on graphs, in PyMC
strict: true
# The site then opens from the disk, without a server.
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/site_hooks.py]
watch: [README.md, notebooks]
extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  icon: {logo: material/graph-outline}
  features: [content.code.copy, navigation.footer, navigation.sections]

markdown_extensions:
  - def_list
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences

# docs/site_hooks.py makes index.md from the README, and notebooks/NAME.md from each notebook.
nav:
  - Start:
      - Overview: index.md
      - notebooks/start.md
  - Guides:
      - notebooks/cells.md
      - notebooks/accounts.md
      - notebooks/genes.md
      - notebooks/number.md
      - notebooks/disease.md
      - notebooks/own_model.md
      - trust.md
      - notebooks/diagnostics.md
      - updating.md
  - How it works:
      - model.md
      - features.md
      - numbers-and-counts.md
      - confidence.md
      - decisions.md
      - prioritize.md
      - samplers.md
      - approximate.md
      - large-graphs.md
      - Measurements:
          - benchmarks.md
          - notebooks/calibration.md
          - paper.md
          - notebooks/paper_simulations.md
          - notebooks/paper_real_data.md
  - Reference:
      - api.md
      - input.md
      - files.md
      - command.md
      - pymc.md
      - plots.md
      - evaluation.md
      - sklearn.md
      - datasets.md
      - saving.md
      - format.md
      - contributing.md
