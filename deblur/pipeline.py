"""Lets `pickle` find `Report` and `Restoration` under the name that older pickles hold."""

import sys

from deblur import report

sys.modules[f"{__name__}.report"] = report
