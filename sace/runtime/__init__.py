"""What every layer needs from the machine: errors, caches, the C compiler, files and MPI."""
