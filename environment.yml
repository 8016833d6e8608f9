# conda env create -f environment.yml, from this folder. The versions are those of requirements.lock.
name: coarse-defaults
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.13
  - pip
  - pip:
      - --constraint requirements.lock
      - --editable .[dev]
