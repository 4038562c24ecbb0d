format: jb-book
root: book/intro
parts:
  - caption: The paper at a glance
    chapters:
      - file: book/paper
      - file: book/claims
  - caption: The method
    numbered: 1
    chapters:
      - file: notebooks/first_lesson
      - file: notebooks/thermodynamics
      - file: notebooks/dual
      - file: notebooks/unicyclic
      - file: notebooks/algorithm
  - caption: The paper's examples
    numbered: 1
    chapters:
      - file: notebooks/spin_model
      - file: notebooks/sk_critical
      - file: notebooks/langevin
      - file: notebooks/neuropixels
  - caption: Going further
    numbered: 1
    chapters:
      - file: notebooks/trust
      - file: notebooks/hierarchy
      - file: notebooks/neural_bounds
      - file: notebooks/experiments
      - file: notebooks/your_data
  - caption: Manual
    chapters:
      - file: book/rerunning
      - file: book/files
      - file: book/command
      - file: book/studies
      - file: book/allen
      - file: book/sweeps
      - file: book/estimator
      - file: book/series
      - file: book/jumps
      - file: book/extending
      - file: book/gpu
      - file: book/benchmarks
      - file: book/teaching
  - caption: Reference
    chapters:
      - file: book/notation
      - file: book/api
      - file: book/parameters
      - file: book/citing
      - file: book/contributing
      - file: book/bibliography
