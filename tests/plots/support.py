import html.parser

from matplotlib.text import Text


def words_in(figure):
    return "\n".join(text.get_text() for text in figure.findobj(Text))


def line(axes, label):
    """The points of the first line with that label, as x and y."""
    return next(item for item in axes.lines if item.get_label() == label).get_xydata().T


class Page(html.parser.HTMLParser):
    """A report's tags, and its text as a reader sees it."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.text += "|" * (tag == "td")

    def handle_data(self, data):
        self.text += data
