"""The parts of `method="stack"`.

`photons` measures how the noise grows with the light, and `slices` finds those that are blank or
flicker. `solver` then minimizes the misfit plus the `penalty`, on the `grid`.

Arrays hold one member and one channel: (1, 1, *space).
"""
