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
  - Describe the problem:
      - Integer and categorical variables: guides/variables.md
      - Arrays and conditional variables: guides/arrays-and-conditions.md
      - Constraints: guides/constraints.md
      - "Multi-objective: Pareto fronts": guides/multi-objective.md
      - Least-squares fits: guides/curve-fitting.md
      - Noisy objectives: guides/noise.md
      - Tolerances and reliability: guides/robust-design.md
  - Pay for only part of a design:
      - Load cases: guides/load-cases.md
      - "Multi-fidelity: coarse meshes": guides/multi-fidelity.md
      - Early stopping and pruning: guides/early-stopping.md
      - Restart from a neighbour: guides/solver-restarts.md
  - Connect your solver:
      - An external solver: guides/external-solver.md
      - Read a solver's results: guides/solver-output.md
      - OpenFOAM, CalculiX and XFOIL: guides/solver-examples.md
      - Failures, timeouts and outages: guides/failures.md
      - Laboratory experiments: guides/laboratory.md
      - Ask and tell: guides/ask-and-tell.md
  - Stay in the tool that you use:
      - Coming from SciPy: guides/scipy.md
      - scikit-learn hyperparameters: guides/scikit-learn.md
      - Optuna: guides/optuna.md
      - OpenMDAO: guides/openmdao.md
  - Run, and run again:
      - Time limits and stopping: guides/stopping.md
      - Steer a run: guides/steering.md
      - Reject or rerun a result: guides/wrong-results.md
      - Save and resume: guides/resume.md
      - Change bounds or constraints: guides/change-the-problem.md
      - Warm start: guides/warm-start.md
      - Design of experiments: guides/design-of-experiments.md
  - Use more cores:
      - Parallel evaluations: guides/parallel.md
      - Meshes, licences and logs: guides/worker-setup.md
      - Several machines: guides/cluster.md
      - Slurm: guides/slurm.md
  - Look at the results:
      - Monitor, plot and export: guides/reports.md
      - Surrogate models: guides/surrogate-model.md
      - Sensitivity analysis: guides/sensitivity.md
  - Worked cases:
      - probe.md
      - probe-files.md
      - mixer.md
  - Methods and evidence:
      - algorithms.md
      - auto.md
      - benchmarks.md
      - papers.md
  - Reference:
      - reference/glossary.md
      - reference/api.md
      - reference/commands.md
      - reference/variables.md
      - reference/formulas.md
      - reference/multi-objective.md
      - reference/fits.md
      - reference/cases-and-fidelities.md
      - reference/progress.md
      - reference/noise.md
      - reference/uncertainty.md
      - reference/budgets.md
      - reference/failures.md
      - reference/steering.md
      - reference/results.md
      - reference/ask-and-tell.md
      - reference/sweeps.md
      - reference/amending.md
      - reference/known-results.md
      - reference/study-files.md
      - reference/solver-output.md
      - reference/files.md
      - reference/workers.md
      - reference/cluster.md
      - reference/slurm.md
      - reference/journal.md
      - reference/journal-format.md
      - reference/reports.md
      - reference/predictions.md
      - reference/compat.md
      - reference/calibration-format.md
  - The project:
      - changelog.md
      - architecture.md
      - contributing.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  custom_dir: theme  # a search that works from the disk
  highlightjs: false  # it would come from the network
extra_css: [site/style.css]

markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.arithmatex: {generic: true}
  - toc: {permalink: true, toc_depth: 3}

hooks: [hooks.py]

plugins:
  - search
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
