"""The paper: Arnoldi, its preconditioners, the projected problems, and `solve`."""
