site_name: coa-jax
site_description: A black-box optimiser for JAX

theme:
  name: material
  font: false  # the site loads nothing from other hosts
  icon:
    logo: material/target
  features:
    - content.code.copy
    - navigation.footer
    - navigation.indexes
    - navigation.sections
    - navigation.tabs
    - search.highlight
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      toggle: {icon: material/weather-night, name: Switch to dark}
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      toggle: {icon: material/weather-sunny, name: Switch to light}

extra_css: [style.css]
watch: [coa_jax, examples]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.snippets:
      base_path: !relative $config_dir
      check_paths: true
  - toc:
      permalink: true

plugins:
  - search:
      # Also split at dots, brackets and equals signs, so that `minimize` finds `coa_jax.minimize(...)`.
      separator: '[\s\-,:=()\[\]"/]+|\.(?!\d)'
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            line_length: 1000  # style.css wraps signatures to the screen
            members: false
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false

nav:
  - Start here:
      - index.md
      - choose-a-method.md
      - terms.md
  - How-to:
      - Minimise:
          - how-to/start-and-stop.md
          - how-to/variables.md
          - how-to/constraints.md
          - how-to/plain-python.md
          - how-to/command-line.md
          - how-to/few-evaluations.md
          - how-to/resume.md
          - how-to/many-runs.md
          - how-to/noise.md
          - how-to/policy.md
          - how-to/pareto.md
          - Search inside jit and vmap: how-to/jit-and-vmap.md
          - how-to/ask-and-tell.md
          - how-to/scipy.md
      - Tune:
          - how-to/tune.md
          - how-to/prune.md
          - how-to/long-tuning.md
          - how-to/tune-trade-offs.md
          - how-to/tuner.md
          - how-to/tune-a-script.md
          - Train many models in one vmap: how-to/tune-in-vmap.md
          - how-to/optuna.md
          - how-to/sklearn.md
      - Compare:
          - how-to/study.md
          - how-to/rivals.md
          - how-to/write-a-method.md
      - how-to/examples.md
  - Reference:
      - reference/index.md
      - Searching:
          - minimize and its result: reference/minimize.md
          - solve, init and step: reference/pure.md
          - pareto: reference/pareto.md
          - Optimizer: reference/optimizer.md
          - differential_evolution: reference/scipy.md
          - reference/problems.md
          - reference/constraints.md
          - The two loops: reference/loops.md
          - reference/noise.md
          - reference/checkpoints.md
          - reference/workers.md
          - reference/cache.md
          - reference/platforms.md
      - Optimisers:
          - reference/methods.md
          - auto: reference/auto.md
          - reference/coa.md
          - reference/coa-plus.md
          - reference/protocol.md
      - Tuning:
          - tune and its spaces: reference/tuning.md
          - Tuner: reference/tuner.md
          - COASampler: reference/optuna.md
          - COASearchCV: reference/sklearn.md
      - Tools:
          - reference/command-line.md
          - reference/study.md
          - reference/rivals.md
          - benchmarks: reference/benchmarks.md
  - Measurements:
      - measurements/index.md
      - measurements/speed.md
      - auto and constraints: measurements/auto.md
      - measurements/noise.md
      - measurements/pareto.md
      - measurements/optima.md
      - measurements/tuning.md
      - measurements/training.md
      - measurements/baselines.md
      - measurements/reproduction.md
  - Project:
      - architecture.md
      - changelog.md
      - contributing.md
