"""Reading and writing the XML of BTS, which comes from outside and may be damaged."""

import math
import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

_DECLARATION = re.compile(r"\A[\ufeff\s]*(<\?xml[^>]*\?>)?")


def without_declaration(text: str) -> str:
    return _DECLARATION.sub("", text)


def parse(text: str) -> Element:
    """Raises ValueError. BTS declares no entities, so none is ever expanded."""
    if "<!DOCTYPE" in text:
        raise ValueError("it declares a document type")
    try:
        return ElementTree.fromstring(without_declaration(text))
    except ElementTree.ParseError as error:
        raise ValueError(f"it is not XML ({error})") from None


def number(element: Element, name: str) -> float:
    """An attribute. Raises ValueError."""
    text = element.get(name, "")
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not abs(value) < 1e15:
        raise ValueError(f"{name} of {element.tag[:40]} is {text[:40]!r}, not a number")
    return value


def whole(element: Element, name: str) -> int:
    if (value := number(element, name)) < 0 or value % 1:
        raise ValueError(f"{name} of {element.tag[:40]} is {value:g}, not a whole number")
    return int(value)


def node(tag: str, *children: Element, text: str | None = None, **attributes: object) -> Element:
    element = Element(tag, {name: str(value) for name, value in attributes.items()})
    element.text = text
    element.extend(children)
    return element


def to_text(element: Element) -> str:
    return ElementTree.tostring(element, encoding="unicode")
