"""Text in plots that reads as it was written, in any script, and with or without LaTeX."""

import contextlib
import functools
import warnings
from collections.abc import Iterator
from typing import Any

from dhp_jax.messages import listed, warn

_TEX_NAMES = {"\\": "backslash", "~": "asciitilde", "^": "asciicircum", "<": "less", ">": "greater", "|": "bar"}
_TEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"} | {sign: f"\\text{name}{{}}" for sign, name in _TEX_NAMES.items()}
)


def literal(text: object) -> str:
    """Text that neither Matplotlib nor LaTeX will read as markup."""
    import matplotlib

    return str(text).translate(_TEX) if matplotlib.rcParams["text.usetex"] else str(text).replace("$", r"\$")


def _lacking(letters: frozenset[str], font_file: str) -> frozenset[str]:
    from matplotlib import font_manager

    font = font_manager.get_font(font_file)
    return frozenset(letter for letter in letters if not font.get_char_index(ord(letter)))


@functools.cache
def _spare_fonts() -> list[Any]:
    """Plain, sans-serif ones first. Matplotlib's own list lacks those installed since it first ran."""
    from matplotlib import font_manager

    manager = font_manager.fontManager
    for file in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with contextlib.suppress(OSError, RuntimeError, ValueError):  # It cannot use some, such as coloured emoji.
            manager.addfont(file)
    # A "last resort" font has a box for every letter.
    usable = [font for font in manager.ttflist if "lastresort" not in font.name.lower().replace(" ", "")]
    return sorted(usable, key=lambda font: (font.style != "normal", font.weight != 400, "Sans" not in font.name))


@functools.cache
def _families_for(letters: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """Fonts that have these letters between them, and the letters that none has."""
    families = []
    for font in _spare_fonts():
        with contextlib.suppress(OSError, RuntimeError):  # It may have been removed since it was listed.
            if letters and (left := _lacking(letters, font.fname)) != letters:
                families.append(font.name)
                letters = left
    return families, letters


def _lacked_by(text: Any) -> frozenset[str]:
    from matplotlib import font_manager

    letters = frozenset(letter for letter in text.get_text() if letter.isprintable() and not letter.isascii())
    for family in text.get_fontfamily():
        if letters:
            (properties := text.get_fontproperties().copy()).set_family(family)
            letters = _lacking(letters, font_manager.findfont(properties))
    return letters


def add_fonts(figure: Any) -> None:
    """Back each text's font up with installed ones that have the letters it lacks."""
    from matplotlib.text import Text

    unreadable = []
    for text in figure.findobj(Text):
        if not text.get_usetex() and (letters := _lacked_by(text)):
            families, left = _families_for(letters)
            text.set_fontfamily([*text.get_fontfamily(), *families])
            unreadable += [text.get_text()] * bool(left)
    if unreadable:
        warn(
            f"No installed font has all the letters of {listed(dict.fromkeys(unreadable))}, so plots show boxes in "
            "their place. Install a font for that script, such as one of the Noto fonts, and start again."
        )


@contextlib.contextmanager
def without_letter_warnings() -> Iterator[None]:
    """Matplotlib warns of each letter that `add_fonts` has warned of once."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield
