"""Fonts for users' labels, in whatever script those are."""

from __future__ import annotations

from contextlib import AbstractContextManager, suppress
from functools import cache

from matplotlib import font_manager, rc_context
from matplotlib.figure import Figure
from matplotlib.text import Text

from nnclay.progress import log

_DRAWS_ONLY_BOXES = "Last Resort"


def embedded_fonts() -> AbstractContextManager[None]:
    """Embed fonts as TrueType in PDF and PostScript, since journals refuse matplotlib's default, Type 3."""
    return rc_context({"pdf.fonttype": 42, "ps.fonttype": 42})


def _has_glyph(path: str, character: str) -> bool:
    with suppress(OSError, RuntimeError):
        return bool(font_manager.get_font(path).get_char_index(ord(character)))
    return False


@cache
def _fonts() -> list[font_manager.FontEntry]:
    """The installed fonts, with plain ones first. Matplotlib's own list misses recently installed ones."""
    manager = font_manager.fontManager
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(OSError, RuntimeError):
            manager.addfont(path)
    fonts = [font for font in manager.ttflist if not font.name.startswith(_DRAWS_ONLY_BOXES)]
    return sorted(
        fonts,
        key=lambda font: (font.style != "normal", font.weight != 400, "Sans" not in font.name, font.name),
    )


@cache
def _family_with(character: str) -> str | None:
    for font in _fonts():
        if _has_glyph(font.fname, character):
            drawn_with = font_manager.findfont(font_manager.FontProperties(family=[font.name]))
            if _has_glyph(drawn_with, character):
                return font.name
    return None


@cache
def _warn_once(label: str) -> None:
    log.warning(
        "No font here can draw '%s', so figures show boxes. Install one, such as Noto Sans CJK.", label
    )


def find_missing_glyphs(figure: Figure) -> None:
    """Give each text further fonts for the characters that its own lacks, or warn that there is none."""
    for text in figure.findobj(Text):
        if text.get_text().isascii():
            continue
        font = font_manager.findfont(text.get_fontproperties())
        lacking = [c for c in dict.fromkeys(text.get_text()) if not c.isascii() and not _has_glyph(font, c)]
        families = [_family_with(character) for character in lacking]
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *filter(None, families)])))
        if None in families:
            _warn_once("".join(c for c, family in zip(lacking, families, strict=True) if family is None))
