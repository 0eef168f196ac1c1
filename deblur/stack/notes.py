"""What the method `stack` tells the user. Whoever prints these need not load the method."""

BLANK = "a slice is blank, so it is left out and filled in from its neighbours"
STRETCHED = "the haze shows a PSF that is"  # how that note begins
FLICKER = (
    "the brightness jumps from slice to slice, as under a flickering lamp, and was levelled; "
    "--no-despike (despike=False) leaves it"
)
CUT = (
    "the stack's haze seems to be cut off at a floor, so intensities are off; restore the raw stack"
)
