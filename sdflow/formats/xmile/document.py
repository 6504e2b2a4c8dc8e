"""An XMILE file as a tree of elements, without namespaces. Nothing outside the file is resolved."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from sdflow.errors import Location, ModelError, Problem
from sdflow.formats import tables
from sdflow.formats.xmile.syntax import Dialect

if TYPE_CHECKING:
    from lxml.etree import _Element

Tag: TypeAlias = "_Element"

ISEE = "http://iseesystems.com/XMILE"
_OWN = f"{{{ISEE}}}"
CONTROL_CHARACTERS = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_VERBATIM = r"<!\[CDATA\[.*?(?:\]\]>|\Z)"
_BARE_AMPERSAND = re.compile(rf"(?s)({_VERBATIM})|&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[\da-fA-F]+);)")
_USUAL_NAMESPACE = re.compile(r'\A(\s*<xmile(?: [\w:]+="[^"]*")*?) xmlns="[\w:/.-]*"')
# It stops at whatever may be a tag, so that a lost end tag cannot turn equations into text.
_PLAIN_TEXT = re.compile(r"<(doc|eqn|units)>([^<]*(?:<(?![/!]|(?:doc|eqn|units)>)[^<]*)+)</\1>")


@dataclass(frozen=True)
class Document:
    path: Path
    root: Tag

    @cached_property
    def dialect(self) -> Dialect:
        """Whose arithmetic the equations mean, going by the program that wrote them."""
        vendor = text_of(self.root, "header/vendor").casefold()
        product = text_of(self.root, "header/product").casefold()
        if product.startswith("vensim") and "xmutil" not in vendor and "isee" not in vendor:
            return "export"
        return "stella" if "isee" in vendor else "vensim" if "ventana" in vendor else "standard"

    def locate(self, tag: Tag) -> Location:
        line = tag.sourceline
        return Location(str(self.path), line if isinstance(line, int) else None)


def read_document(path: Path) -> Document:
    from lxml import etree

    text = _decoded(tables.read_bytes(path, ModelError))
    if entity := re.search("<!ENTITY", text):
        line = text.count("\n", 0, entity.start()) + 1
        raise _refusal("XML entities are never resolved; write their text out", path, line)
    parser = etree.XMLParser(
        encoding="utf-8",
        resolve_entities=False,
        no_network=True,
        remove_comments=True,
        remove_pis=True,
        huge_tree=True,
    )
    try:
        root = etree.fromstring(_mended(text).encode(), parser)
    except etree.XMLSyntaxError as error:
        cause = re.sub(r", line \d+, column \d+$", "", str(error.msg)).strip()
        message = f"this is not well-formed XML ({cause}); save the model again as XMILE"
        raise _refusal(message, path, error.lineno or None) from error
    for tag in root.iter("*"):
        if "}" in (name := tag.tag):
            tag.tag = name.rpartition("}")[2]
    if root.tag != "xmile":
        raise _refusal(f"this is not an XMILE model: it opens with <{root.tag}>", path)
    return Document(path, root)


def text_of(tag: Tag, path: str) -> str:
    if path.isidentifier():  # far quicker than a path's search
        child = next(tag.iterchildren(path), None)
        return "" if child is None else (child.text or "").strip()
    return ((tag.text if path == "." else tag.findtext(path)) or "").strip()


def plain_text(text: str) -> str:
    """A text box's words, which Stella may keep as HTML."""
    if not re.match(r"<(!DOCTYPE|html|p|span|b)\b", text):
        return text
    from lxml import etree

    page = etree.HTML(
        re.sub(r"</p>|<br ?/?>", "\n", text).encode(), etree.HTMLParser(encoding="utf-8")
    )
    body = None if page is None else page.find("body")
    return "" if body is None else "".join(map(str, body.itertext())).strip()


def option(tag: Tag, name: str) -> str:
    """An attribute, standard or Stella's own; empty if it is absent."""
    return (tag.get(name) or tag.get(_OWN + name) or "").strip()


def flag(tag: Tag, name: str, default: bool = False) -> bool:
    value = option(tag, name).lower()
    return value in ("true", "1") if value else default


def number(text: str | None) -> float | None:
    """The finite number that a text holds, if it does."""
    try:
        return value if text and math.isfinite(value := float(text)) else None
    except ValueError:
        return None


def _decoded(data: bytes) -> str:
    """Editors re-encode a file without changing its declaration, so valid UTF-8 overrules that."""
    declared = re.match(rb"<\?xml[^>]*encoding=[\"']([\w-]{1,30})", data)
    if declared and not declared[1].lower().startswith(b"utf"):
        for encoding in ("utf-8", declared[1].decode()):
            with suppress(ValueError, LookupError):
                return tables.decode(data.decode(encoding).encode())
    return tables.decode(data)


def _mended(text: str) -> str:
    """The text without the slips that other programs make, and with its lines where they were."""
    text = CONTROL_CHARACTERS.sub(" ", text)
    text = re.sub(r"\A(\s*)<\?xml[^>\n]*>", r"\1", text)
    if re.search(r"<product[^<>]*>\s*Vensim", text):  # whose export does not escape its text
        text = _BARE_AMPERSAND.sub(lambda found: found[1] or "&amp;", text)
        text = _PLAIN_TEXT.sub(lambda t: f"<{t[1]}>{t[2].replace('<', '&lt;')}</{t[1]}>", text)
    prefixes = {"isee", *re.findall(r"<([A-Za-z]\w{0,30}):", text)}
    undeclared = "".join(
        f' xmlns:{prefix}="{ISEE}"' for prefix in sorted(prefixes) if f"xmlns:{prefix}" not in text
    )
    # Without the usual namespace, few tags need renaming.
    text = _USUAL_NAMESPACE.sub(r"\1", text, count=1)
    return text.replace("<xmile", f"<xmile{undeclared}", 1)


def _refusal(message: str, path: Path, line: int | None = None) -> ModelError:
    return ModelError(Problem(message, Location(str(path), line)))
