"""A hook for mkdocs that turns TeX into MathML, which browsers typeset without a script.

Pages use `$...$` and fenced `math` blocks, which code hosts typeset too.
"""

import html
import re
from typing import Any

from latex2mathml.converter import convert
from mkdocs.plugins import get_plugin_logger
from mkdocs.structure.pages import Page

_FENCED = re.compile(r"^```math\n(.*?)^```", re.MULTILINE | re.DOTALL)
# As the arithmatex extension leaves an equation, safe from the rest of Markdown.
_MARKED = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
# Where MathML's habits differ from TeX's: it puts space round | and /, and slants Greek capitals.
_TIGHT = re.compile(r"<mo((?: [^>]*)?>&#x000(?:7C|2F);)")
_GREEK_CAPITAL = re.compile(r"<mi>(&#x003[9A][0-9A-F];)")


def on_page_markdown(markdown: str, **_: Any) -> str:
    return _FENCED.sub(r"$$\n\1$$", markdown)


def on_page_content(content: str, page: Page, **_: Any) -> str:
    def typeset(match: re.Match[str]) -> str:
        tag, tex = match[1], html.unescape(match[2])
        mathml = convert(tex, display="block" if tag == "div" else "inline")
        # The converter passes a command that it does not know through as text. A strict build must fail.
        for command in re.findall(r"\\[A-Za-z]+", mathml):
            get_plugin_logger("equations").warning(f"{page.file.src_uri}: unknown TeX command {command}")
        mathml = _TIGHT.sub(r'<mo lspace="0" rspace="0"\1', mathml)
        mathml = _GREEK_CAPITAL.sub(r'<mi mathvariant="normal">\1', mathml)
        return f'<{tag} class="equation">{mathml}</{tag}>'

    return _MARKED.sub(typeset, content)
