# DOLFINx from conda-forge. UNTESTED: see docs/installation.md.
#     conda env create -f environment.yml && conda activate subdiffx && pip install --no-deps .
# Without --no-deps, pip would put the DOLFINx wheel and its MPI on top of conda's.
name: subdiffx
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - fenics-dolfinx>=0.9,<0.12
  - petsc=*=*real*
  - petsc4py
  - mpich
  - c-compiler
  - python-gmsh
  - h5py
  - matplotlib-base
  - meshio
  - netcdf4
  - numpy
  - openpyxl
  - pillow
  - psutil
  - pydantic>=2.7,<3
  - scipy
  - tomli-w
  - tomlkit
  - pip
