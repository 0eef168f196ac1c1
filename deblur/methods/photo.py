"""`method="photo"`: total variation, and then a polish that gives back the texture."""

from dataclasses import dataclass, replace

from deblur.methods.restraint import safe_share
from deblur.methods.tv import PreparedTv, TotalVariation
from deblur.priors import Denoiser, dct
from deblur.sensor.survey import Survey
from deblur.variational.domain import Domain


@dataclass(frozen=True, kw_only=True)
class Photo(TotalVariation):
    name = "photo"

    def prepare(self, survey: Survey) -> PreparedTv:
        prepared = super().prepare(survey)
        return prepared if self.denoiser else replace(prepared, share=safe_share(survey))

    def own_denoiser(self, survey: Survey) -> Denoiser | None:
        """None for a signal, or for a strip that is lower than a block."""
        grid = Domain.around(survey.source.space, survey.psfs.shape[1:], self.boundary).shape
        return dct.denoise if len(grid) > 1 and grid[-2] >= dct.BLOCK else None


METHOD = Photo
