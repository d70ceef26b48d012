from html.parser import HTMLParser

import pandas as pd

from obscov.study.code import STUDY
from obscov.study.tables import write_table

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


def test_names_from_a_config_stay_text(tmp_path, script):
    write_table([tmp_path / "table.html"], pd.DataFrame({NAME: [NAME]}), f"</p>{NAME}")
    template = (STUDY / "workflow/report/page.html").read_text()
    sections = {NAME: [{"title": NAME, "file": tmp_path / "table.html"}]}
    read = Reading(script("write_page").page(template, sections, run=NAME, seed=1, headlines=[NAME]))
    assert "script" not in read.tags
    assert read.tags.count("table") == 1
    # The headline, the run, the link, the section, the title, the column and the cell.
    assert read.texts.count(NAME) == 7
