"""Typesets formulas as MathML while the site is built, so that it needs no script or network."""

import logging
import re
from html import unescape
from importlib.util import find_spec
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>([.,;:)]?)', re.S)
_FUNCTION = re.compile(r"<mi>(?=(sin|cos|tan|cot|exp|log|ln)h?</mi>(?!<mo[^>]*>&#x00028;))")
_FONT = "STIXTwoMath-Regular.ttf"
_log = logging.getLogger("mkdocs.hooks.formulas")


def on_files(files: Files, config: MkDocsConfig) -> None:
    font = Path(find_spec("ziamath").origin).parent / "fonts" / _FONT
    files.append(File.generated(config, f"assets/{_FONT}", abs_src_path=str(font)))


def on_page_content(html: str, page: Page, **_: object) -> str:
    def typeset(formula: re.Match[str]) -> str:
        block = formula[1] == "div"
        mathml = convert(unescape(formula[2]), display="block" if block else "inline")
        if unknown := re.search(r"\\[a-zA-Z]+", mathml):
            _log.warning("%s: cannot typeset %s", page.file.src_uri, unknown[0])
        mathml = _FUNCTION.sub('<mi class="function">', mathml) + formula[3]
        return f'<{formula[1]} class="formula">{mathml}</{formula[1]}>'

    html = _FORMULA.sub(typeset, html)
    prose = re.sub(r"<(code|pre)\b.*?</\1>", "", html, flags=re.S)
    if stray := re.search(r".{0,30}\$.{0,30}", prose):
        _log.warning("%s: a formula was not recognised: %s", page.file.src_uri, stray[0])
    return html
