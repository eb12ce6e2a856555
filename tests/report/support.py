import json
from html.parser import HTMLParser

from PIL import Image

import svygap as sg


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def all(self, name):
        return [attributes for tag, attributes in self.tags if tag == name]


def save_a_dot(figure, file, **options):
    """In place of `savefig`. Word needs an image whose size it can read."""
    Image.new("1", (1, 1)).save(file, "png")


def contents(path):
    return {p.relative_to(path).as_posix(): p.read_bytes() for p in path.rglob("*") if p.is_file()}


def stored(folder):
    """The results in the folder's JSON."""
    return json.loads((folder / "results.json").read_text(encoding="utf-8"))["results"]


def reported(result, folder):
    """The text of the result's page, and its record in the JSON."""
    return Page(sg.write_report(result, folder)).text, stored(folder)[0]
