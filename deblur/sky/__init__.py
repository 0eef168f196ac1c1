"""Restores a sky so that it can still be measured.

The result is the picture plus (T - K) x, where K is the PSF, T a narrower and round target (Magain,
Courbin and Sohy, 1998), and x only that part of the scene which is significant (Starck and Murtagh,
1994). T and K each hold a point's whole light, so flux is kept, and empty sky stays as it is.

Arrays are (members, channels, height, width). The channels of a member show one scene.
"""
