site_name: hpcspin
site_description: Real-time dynamics of quantum spins by the stochastic approach, under MPI
# So that site/index.html can be read without a server.
use_directory_urls: false

nav:
  - Overview: index.md  # the README
  - Tutorial: tutorial.md
  - Notebooks:
      - A Pulser sequence: notebooks/pulser.md
      - The best squeezing: notebooks/squeezing.md
      - A sweep: notebooks/sweep.md
  - Choosing a solver: solvers.md
  - Gallery: gallery.md
  - Reference:
      - Job file: job-file.md
      - Commands: commands.md
      - Result file: results.md
      - On a cluster: cluster.md
      - Python: api.md
      - Pulser and Braket: programs.md
  - Method:
      - Spins in noise: method.md
      - Pairs and local weights: local-weights.md
      - The lookahead: lookahead.md
      - Decoherence and disorder: decoherence.md
      - Beyond the exact window: wigner.md
      - A variational Weiss field: variational.md
      - Chains, rings and ladders: chains.md
      - Errors and trust: trust.md
      - Steps and defaults: defaults.md
      - Glossary: glossary.md
  - Measurements:
      - Accuracy: accuracy.md
      - Where Wigner works: wigner-accuracy.md
      - Performance: performance.md
      - The paper: paper.md
  - Contributing: contributing.md

not_in_nav: /checkout/
exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks:
  - docs/support/notebooks.py
  - docs/support/checkout_links.py
  - docs/support/equations.py

theme:
  name: material
  # The site loads nothing from the network, so it keeps to the reader's own fonts.
  font: false
  icon:
    logo: material/atom
  features: [content.code.copy, navigation.footer, navigation.sections]
  palette:
    primary: blue grey
    accent: deep orange
extra_css: [support/style.css]

markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The same anchors as on a code host.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
