"""Speeds up the saving of a Matplotlib figure, with a small font and a quick PNG encoder."""

import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import get_font
from matplotlib.text import Text

COMMON_FONT = Path(__file__).parent / "font" / "DejaVuSans-common.ttf"
"""A small part of DejaVu Sans. To embed the letters of a PDF from the whole font takes longer than to draw it."""
_METRES_PER_INCH = 0.0254


def use_common_font(figure: Figure) -> None:
    """Set all of a figure's texts in the small font, unless one of them needs the whole."""
    texts = figure.findobj(Text)
    letters = set(map(chr, get_font(COMMON_FONT).get_charmap()))
    if all(letters.issuperset(text.get_text()) for text in texts):
        for text in texts:
            text.get_fontproperties().set_file(COMMON_FONT)


def save_png(figure: Figure, path: Path, dpi: int) -> None:
    """Save the pixels that `savefig` would. Its encoder tries every filter on every row, and is ten times slower."""
    figure.set_dpi(dpi)
    canvas = figure.canvas if isinstance(figure.canvas, FigureCanvasAgg) else FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    height, width, _ = pixels.shape
    rows = np.zeros((height, 1 + 4 * width), np.uint8)  # each begins with the number of its filter, 0 for none
    rows[:, 1:] = pixels.reshape(height, -1)
    compress = imagecodecs.zlibng_encode if imagecodecs.ZLIBNG.available else zlib.compress
    per_metre = round(dpi / _METRES_PER_INCH)
    chunks = {
        b"IHDR": struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0),  # 8 bits each of red, green, blue and alpha
        b"pHYs": struct.pack(">IIB", per_metre, per_metre, 1),
        b"IDAT": bytes(compress(rows.data, level=2)),
        b"IEND": b"",
    }
    with path.open("wb") as file:
        file.write(b"\x89PNG\r\n\x1a\n")
        for kind, data in chunks.items():
            file.write(len(data).to_bytes(4) + kind + data + zlib.crc32(kind + data).to_bytes(4))
