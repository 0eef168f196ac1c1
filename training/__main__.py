"""python -m training FOLDER: train on its photographs, and write the weights that deblur ships."""

import argparse
import os
from pathlib import Path

from deblur.backend import threads
from deblur.priors.learned import SHIPPED
from training.scenes import photographs_in


def main() -> None:
    # PyTorch reads these as it loads. The C library would give its memory back after every step.
    os.environ.update(OMP_NUM_THREADS="1", MALLOC_TRIM_THRESHOLD_=str(2**32))
    os.environ.update(MALLOC_MMAP_THRESHOLD_=str(2**30))
    from training.loop import Run, train

    parser = argparse.ArgumentParser(
        "python -m training",
        description=__doc__,
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    parser.add_argument("folder", type=Path, help="of sharp photographs; subfolders count too")
    parser.add_argument("--steps", type=_count, default=Run.steps, help="in all")
    parser.add_argument("--device", default=Run.device, help="cpu or cuda")
    parser.add_argument(
        "--processes", type=_count, default=threads.cores(), help="one for each core"
    )
    parser.add_argument(
        "--checkpoint", type=Path, default=Path("out/training.pt"), help="to resume from"
    )
    parser.add_argument("--output", "-o", type=Path, default=SHIPPED, help="written at the end")
    options = vars(parser.parse_args())
    folder = options.pop("folder")
    try:
        train(Run(photographs_in(folder), **options))
    except ValueError as error:
        parser.exit(2, f"error: {error}\n")


def _count(text: str) -> int:
    if (number := int(text)) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return number


if __name__ == "__main__":
    main()
