# conda env create -f environment.yml, from this folder. The dependencies are those of pyproject.toml.
name: coarse-defaults
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - pip:
      - --editable .[dev]
