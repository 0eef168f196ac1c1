"""The parts of `method="stack"`.

`photons` measures how the noise grows with the light, and `stretch` checks the PSF's cone. `slices`
and `marks` find what is no part of the scene. `fit` poses the problem on the `grid`, and the
`solver` minimizes its misfit plus the `penalty`.

Arrays hold one member and one channel: (1, 1, *space).
"""
