"""Saves the manual's pictures, small enough to keep in the repository."""

import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

ROOT = Path(__file__).parents[2]
FIGURES = ROOT / "docs/figures"


def save(figure: Figure, path: Path, dpi: int = 130) -> None:
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=dpi)
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        path, optimize=True
    )
