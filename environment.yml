# The official FEniCSx build, for Linux, macOS and ARM: conda env create -f environment.yml
name: sace
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11.*
  - mpich
  - petsc=*=real*
  - slepc4py
  - c-compiler
  - h5py
  - matplotlib-base
  - meshio
  - netcdf4
  - numpy>=2
  - pandas
  - pillow
  - psutil
  - pyvista
  - scipy
  - threadpoolctl
  - xarray
  - pip
  - pip:
      - -e .
