from html.parser import HTMLParser

import pandas as pd

from obscov.study import page
from obscov.study.params.render import Page
from obscov.tables.table import Table

NAME = "<script>alert(1)</script>{{ 6 * 7 }}"


class Reading(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)

    def handle_data(self, data):
        self.texts.append(data)


def test_names_from_a_config_stay_text(tmp_path):
    (tmp_path / "tables").mkdir()
    name, files = NAME.replace("/", ""), [f"{tmp_path}/tables/findings.html"]
    files.append(f"{tmp_path}/tables/{name}_layers.html")
    for file in files:
        (tmp_path / file).write_text(Table(pd.DataFrame({NAME: [NAME]}), f"</p>{NAME}").render(".html"))
    exhibits = list(page.exhibits(str(tmp_path), files, {name: None}))
    template = (page.REPORT / "page.html").read_text()
    read = Reading(page.render(Page(seed=1, run=NAME, template=template, exhibits=exhibits)))
    assert "script" not in read.tags
    assert read.tags.count("table") == 2
    assert read.texts.count(NAME) == 5
    assert name in read.texts
