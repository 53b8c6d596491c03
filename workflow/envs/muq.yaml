# All that muq needs from conda; pip installs the rest. Jobs always run with the Python that runs
# Snakemake, so --use-conda is never needed.
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
