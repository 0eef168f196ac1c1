"""The data term, and the solvers that fit a scene to it.

Arrays are (members, channels, *grid), scaled so that a picture's contrast is 1. Constants that are
marked as tuned were set by the mean PSNR on simulated photographs. `benchmarks/constants.py`
measures what a change to each one gains or costs.
"""
