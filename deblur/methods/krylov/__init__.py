"""What the five Krylov methods share: the paper's solvers, made to work on real pictures."""
