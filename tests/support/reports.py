"""What a reader sees in a report."""

import base64
import html
import re
import xml.etree.ElementTree as ElementTree


def figure_texts(page):
    """Return the texts in each figure that is not pixels throughout."""
    images = re.findall(r"svg\+xml;base64,([^\"]+)", page)
    return [set(ElementTree.fromstring(base64.b64decode(image)).itertext()) for image in images]


def report_in(folder):
    return (folder / "report.html").read_text(encoding="utf-8")


def sections_of(page):
    """Return each section's words, without its figure, by its title."""
    found = re.findall(r"<h2>(.*?)</h2>(.*?)</section>", page.replace("<wbr>", ""), re.DOTALL)
    return {
        html.unescape(title): " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())
        for title, body in found
    }
