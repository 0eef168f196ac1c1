"""Makes the weights of the learned prior. `docs/training.md` says how to run it."""
