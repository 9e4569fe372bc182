"""XML as a small tree that remembers line numbers. Entities are refused, so none can expand."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from polhode.formats.text import FilePath, file_error, read_text

MAX_DEPTH = 64


@dataclass(slots=True)
class Node:
    """An element. Tags and attribute names are in upper case and have no namespace prefix."""

    tag: str
    attributes: dict[str, str]
    line: int
    text: str = ""
    children: list["Node"] = field(default_factory=list)

    def walk(self) -> Iterator["Node"]:
        """This element and all within it, in the order of the file."""
        yield self
        for child in self.children:
            yield from child.walk()

    def find_all(self, tag: str) -> list["Node"]:
        """The elements with this tag, at any depth."""
        return [node for node in self.walk() if node.tag == tag]


def read_xml(path: FilePath) -> Node:
    """The root element."""
    text = read_text(path)
    body = text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(body))
    parser = expat.ParserCreate("utf-8")  # already decoded, whatever the declaration says
    parser.buffer_text = True
    open_nodes = [Node("", {}, 0)]

    def plain(name: str) -> str:
        return name.rpartition(":")[2].upper()

    def start(tag: str, attributes: dict[str, str]) -> None:
        line = parser.CurrentLineNumber + skipped
        if len(open_nodes) > MAX_DEPTH:
            raise file_error(path, line, f"elements are nested more than {MAX_DEPTH} deep")
        node = Node(plain(tag), {plain(name): value for name, value in attributes.items()}, line)
        open_nodes[-1].children.append(node)
        open_nodes.append(node)

    def characters(data: str) -> None:
        if not open_nodes[-1].children:
            open_nodes[-1].text += data

    def end(tag: str) -> None:
        node = open_nodes.pop()
        node.text = node.text.strip()

    def refuse(*declaration: object) -> None:
        cause = "XML entity declarations are not allowed; remove the DOCTYPE"
        raise file_error(path, parser.CurrentLineNumber + skipped, cause)

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = characters
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse
    try:
        parser.Parse(body.encode(), True)
    except expat.ExpatError as failure:
        cause = f"the XML is damaged: {expat.ErrorString(failure.code)}"
        raise file_error(path, failure.lineno + skipped, cause) from None
    return open_nodes[0].children[0]
