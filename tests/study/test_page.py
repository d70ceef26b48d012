from html.parser import HTMLParser
from types import SimpleNamespace

import pandas as pd

from obscov.study.code import study_folder
from obscov.study.steps.write_page import Entry, WritePage
from obscov.study.tables.table import Table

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
    (file := tmp_path / "table.html").write_text(
        Table(pd.DataFrame({NAME: [NAME]}), f"</p>{NAME}").render(".html")
    )
    template = (study_folder() / "workflow/report/page.html").read_text()
    (headlines := tmp_path / "headlines.csv").write_text(f"sentence\n{NAME}\n")
    page = WritePage(
        headlines=headlines,
        name=NAME,
        seed=1,
        template=template,
        sections={NAME: [Entry(NAME, "", "", file)]},
        files=[],
    )
    page.run(SimpleNamespace(outputs=[tmp_path / "index.html"]))
    read = Reading((tmp_path / "index.html").read_text())
    assert "script" not in read.tags
    assert read.tags.count("table") == 1
    assert (
        read.texts.count(NAME) == 7
    )  # the headline, the run, the link, the section, the title, the column and the cell
