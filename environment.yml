# For conda users: conda env create -f environment.yml. CI installs with pip and does not solve this.
name: cobiphik
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - -c constraints.txt
      - -e .[book,cluster,lab]
