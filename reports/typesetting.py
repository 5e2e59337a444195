"""Runs a Typst layout on plain data. Text reaches it as JSON, so none of it is ever read as markup."""

import base64
import codecs
import io
import json
import unicodedata
from collections.abc import Container, Iterable, Sequence
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import matplotlib
import segno
import typst
from fontTools.ttLib import TTFont
from PIL import Image, ImageOps

from estimation.errors import InputError

_LAYOUTS = Path(__file__).parent / "layouts"
_ASCII = range(32, 127)
# Typst keeps what it has laid out until this many further documents, even empty ones, have not used it.
_CACHE_AGE = 10
_MOST_LOGO_PIXELS = 25_000_000


@cache
def _fonts(extra_dirs: tuple[str, ...]) -> tuple[typst.Fonts, frozenset[int]]:
    """The fonts, and the characters that they can print. System fonts stay out, so every machine prints alike."""
    dirs = [str(Path(matplotlib.get_data_path(), "fonts", "ttf")), str(files("noto_cjk_sans_jp_regular"))]
    fonts = typst.Fonts(False, False, [*dirs, *extra_dirs])
    printable: set[int] = set()
    for font in fonts.fonts():
        text_face = font.family == "DejaVu Sans" or not str(font.path).startswith(dirs[0])
        if font.path and text_face and font.style == "normal":
            with TTFont(font.path, fontNumber=font.index, lazy=True) as face:
                # Only the code points matter, and the glyphs' own names take 20 MB to read.
                face.setGlyphOrder([str(number) for number in range(face["maxp"].numGlyphs)])
                printable.update(face.getBestCmap() or ())
    return fonts, frozenset(code for code in printable if not unicodedata.category(chr(code)).startswith("C"))


def _escape_unprintable(value: Any, printable: Container[int]) -> Any:
    """PDF/A refuses a missing glyph, so a character that no font has is printed as its code point."""
    if isinstance(value, str):
        text = unicodedata.normalize("NFC", value.replace("\r\n", "\n").replace("\t", " "))
        return "".join(char if ord(char) in printable or char == "\n" else f"[U+{ord(char):04X}]" for char in text)
    if isinstance(value, dict):
        return {key: _escape_unprintable(item, printable) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_escape_unprintable(item, printable) for item in value]
    return value


def typeset(layout: str, text: dict[str, Any], assets: dict[str, Any], font_dirs: Sequence[str] = ()) -> bytes:
    """A PDF/A-3b file. `text` is what gets printed; `assets` (pictures, attachments) pass through untouched."""
    fonts, printable = _fonts(tuple(font_dirs))

    def compiled(characters: Container[int]) -> bytes:
        inputs = {"text": json.dumps(_escape_unprintable(text, characters)), "assets": json.dumps(assets)}
        compiler = typst.Compiler(_LAYOUTS / f"{layout}.typ", font_paths=fonts, sys_inputs=inputs)
        pdf = compiler.compile(format="pdf", pdf_standards=["a-3b"], pdf_tags=False)
        assert isinstance(pdf, bytes)
        return pdf

    try:
        return compiled(printable)
    except typst.TypstError:
        # Each character may have a glyph while no single font has a whole cluster of them.
        return compiled({*_ASCII, *map(ord, "±°Ω×·–")})


def _typeset_part(
    layout: str, text: dict[str, Any], assets: dict[str, Any], first_page: int, font_dirs: Sequence[str]
) -> bytes:
    pdf = typeset(layout, text, assets | {"first_page": first_page}, font_dirs)
    for _ in range(_CACHE_AGE):
        typst.Compiler(b"", font_paths=_fonts(tuple(font_dirs))[0]).compile(format="svg")
    return pdf


def typeset_in_parts(
    layout: str, parts: Iterable[tuple[dict[str, Any], dict[str, Any]]], font_dirs: Sequence[str] = ()
) -> bytes:
    """One PDF/A-3b file from the `text` and `assets` of each part, each starting on the page `assets.first_page`.

    Typst holds a whole document in memory, at 5 MB for a page of table. Here it never holds more than one part.
    """
    from pypdf import PdfReader, PdfWriter
    from pypdf.generic import NameObject

    remaining, key = iter(parts), NameObject("/Resources")
    first = _typeset_part(layout, *next(remaining), 1, font_dirs)
    whole = None
    for text, assets in remaining:
        # The first part brings the title, colour profile and metadata that PDF/A asks for.
        whole = whole or PdfWriter(clone_from=io.BytesIO(first), keep_initial_header=True)
        part = PdfReader(io.BytesIO(_typeset_part(layout, text, assets, len(whole.pages) + 1, font_dirs)))
        resources: dict[str, Any] = {}
        for page in part.pages:
            # Pages that list the same fonts share one list, which saves memory.
            page[key] = resources.setdefault(repr(page[key]), page.raw_get(key))
            whole.add_page(page)
        whole.reset_translation(part)
        part.close()
    if whole is None:
        return first
    file = io.BytesIO()
    whole.write(file)
    return file.getvalue()


def qr_svg(content: str) -> str:
    buffer = io.BytesIO()
    segno.make_qr(content, error="m").save(buffer, kind="svg", border=2, xmldecl=False)
    return buffer.getvalue().decode()


def _picture(content: bytes) -> Image.Image:
    with Image.open(io.BytesIO(content)) as source:
        if source.width * source.height > _MOST_LOGO_PIXELS:
            raise ValueError("too many pixels")
        picture = ImageOps.exif_transpose(source).convert("RGBA")
    picture.thumbnail((900, 300))
    return picture


def logo_svg(path: str | bytes) -> str:
    """An SVG, PNG or JPEG logo, from its path or its content, as SVG: the one form in which layouts take pictures."""
    try:
        content = path if isinstance(path, bytes) else Path(path).read_bytes()
        if content.removeprefix(codecs.BOM_UTF8).lstrip().startswith(b"<"):
            return content.decode("utf-8-sig").lstrip()
        picture = _picture(content)
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        named = "The logo" if isinstance(path, bytes) else f"{path}: the issuer's logo"
        limit = f"{_MOST_LOGO_PIXELS // 10**6} million pixels"
        raise InputError(f"{named} cannot be read as SVG, or as PNG or JPEG of up to {limit}.") from error
    buffer = io.BytesIO()
    picture.save(buffer, "PNG")
    size = f'width="{picture.width}" height="{picture.height}"'
    data = base64.b64encode(buffer.getvalue()).decode()
    return f'<svg xmlns="http://www.w3.org/2000/svg" {size}><image {size} href="data:image/png;base64,{data}"/></svg>'
