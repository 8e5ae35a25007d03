import base64
import io
from html.parser import HTMLParser

from PIL import Image

from airtruth.reporting.page import Page
from airtruth.reporting.plots import new_figure, png_bytes

ODD = '"><script>alert(1)</script> & $\\nonsense{$ 台'


class Parsed(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(page.html_bytes().decode())

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data.strip())


def test_users_text_stays_text_and_the_figure_is_embedded():
    figure = new_figure(4, 3)
    axes = figure.subplots()
    axes.bar([ODD[-16:], "b"], [1, 2], label=ODD[-16:])
    axes.set_title(ODD)
    axes.legend()
    page = Page(ODD)
    page.verdict(False, ODD)
    page.heading(ODD)
    page.paragraph(ODD)
    page.table([ODD], [[ODD]])
    page.figure(figure, ODD)

    parsed = Parsed(page)
    assert parsed.texts.count(ODD) == 8
    assert "Failed." in parsed.texts
    tags = dict(parsed.tags)
    assert "script" not in tags
    assert tags["img"]["alt"] == ODD
    data = base64.b64decode(tags["img"]["src"].removeprefix("data:image/png;base64,"))
    assert Image.open(io.BytesIO(data)).size == (480, 360)


def test_a_file_name_that_is_not_unicode_is_shown():
    name = b"caf\xe9".decode(errors="surrogateescape")
    figure = new_figure()
    figure.suptitle(name)
    page = Page(name)
    page.figure(figure, "")
    assert "caf?" in Parsed(page).texts


def test_logarithmic_axes_keep_their_powers_of_ten():
    figure = new_figure()
    axes = figure.subplots()
    axes.semilogy([1, 1e4])
    png_bytes(figure)
    assert all(label.get_parse_math() for label in axes.get_yticklabels())
