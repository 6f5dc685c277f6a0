site_name: swsim
site_description: Simulate, plan and analyse stepped-wedge trials
site_dir: build/site
use_directory_urls: false  # so that the pages also open from a folder
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /files/

theme:
  name: material
  font: false  # the site then loads no font from the network
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette: {primary: blue grey}
hooks: [.ci/manual.py]
markdown_extensions:
  - def_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

nav:
  - Overview: README.md
  - One whole trial: whole-trial.md
  - Coming from R or Stata: other-software.md
  - Run a simulation study:
      - studies.md
      - reproduction.md
      - Published studies: gallery.md
      - own-methods.md
      - clusters.md
  - Plan a trial:
      - planning.md
      - planner.md
      - before.md
      - outcomes.md
      - binary.md
      - people.md
      - clocks.md
  - Analyse a trial:
      - analysis-plan.md
      - analysis.md
      - incomplete-data.md
      - choosing.md
  - Reference:
      - terms.md
      - scenarios.md
      - outputs.md
      - command-reference.md
      - python.md
      - python-reference.md
      - methods.md
      - benchmarks.md
      - upgrading.md
      - code.md
