"""An XML file as a tree with lines. No entity is expanded, and no other file is opened."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from dlpost.errors import InputError
from dlpost.syntax import limits
from dlpost.syntax.source import Source

_MOST_ELEMENTS = 1_000_000


@dataclass(eq=False, slots=True)
class Element:
    namespace: str
    name: str
    # One that is in another namespace than the element's is listed as `namespace}name`.
    attributes: dict[str, str]
    file: str
    line: int
    children: list[Element] = field(default_factory=list)
    # The text before its first child, and that after its end.
    text: str = ""
    tail: str = ""

    def __getitem__(self, attribute: str) -> str:
        if attribute not in self.attributes:
            raise self.error(f"`<{self.name}>` needs the attribute `{attribute}`")
        return self.attributes[attribute]

    def __contains__(self, attribute: str) -> bool:
        return attribute in self.attributes

    def walk(self) -> Iterator[Element]:
        """It and all that is inside it, in the file's order."""
        pending = [self]
        while pending:
            yield (element := pending.pop())
            pending += reversed(element.children)

    def error(self, message: str, advice: str | None = None) -> InputError:
        return InputError(message, advice, self.file, self.line)


def read_xml(source: Source) -> Element:
    # Blank lines before the declaration are a common slip.
    text = source.text.lstrip()
    skipped = source.text.count("\n", 0, len(source.text) - len(text))
    opened, count = [Element("", "", {}, source.name, 0)], 0

    def fault(message: str, advice: str | None = None) -> InputError:
        return InputError(message, advice, source.name, parser.CurrentLineNumber + skipped)

    def doctype(name: str, system: str | None, public: str | None, has_subset: bool) -> None:
        if system or public or has_subset:
            message = "a document type may declare entities or name other files, so it is not read"
            raise fault(message, "remove the `<!DOCTYPE ...>`")

    def start(tag: str, given: dict[str, str]) -> None:
        nonlocal count
        if len(opened) > limits.NESTING:
            raise fault(f"this is past the nesting limit of {limits.NESTING}")
        if (count := count + 1) > _MOST_ELEMENTS:
            raise fault(f"this is past the limit of {_MOST_ELEMENTS:,} elements")
        namespace, _, name = tag.rpartition("}")
        attributes = {k.removeprefix(namespace + "}"): v.strip() for k, v in given.items()}
        if len(attributes) < len(given):
            raise fault("an attribute is given both with a prefix and without")
        line = parser.CurrentLineNumber + skipped
        opened.append(Element(namespace, name, attributes, source.name, line))
        opened[-2].children.append(opened[-1])

    def characters(data: str) -> None:
        if children := opened[-1].children:
            children[-1].tail += data
        else:
            opened[-1].text += data

    # The text is already decoded, whatever encoding it declares.
    parser = expat.ParserCreate("utf-8", "}")
    parser.buffer_text, parser.buffer_size = True, len(text) + 1
    parser.StartDoctypeDeclHandler, parser.CharacterDataHandler = doctype, characters
    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: opened.pop()
    try:
        parser.Parse(text.rstrip("\x1a").encode(errors="replace"), True)
    except expat.ExpatError as error:
        raise fault(f"this is not well-formed XML: {expat.ErrorString(error.code)}") from None
    return opened[0].children[0]
