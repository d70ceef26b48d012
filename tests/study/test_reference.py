import json
import subprocess
import sys

import jsonschema
import pytest
import yaml

from obscov.study.code import STUDY


def test_the_schema_and_the_readme_have_not_drifted():
    """The script needs a process of its own, in which no settings have been imported yet."""
    code = "import config_reference as c; print(*(p for p, text in c.generated().items() if p.read_text() != text))"
    command = [sys.executable, "-B", "-X", "utf8", "-c", code]
    outdated = subprocess.check_output(command, cwd=STUDY / "docs", text=True).strip()
    assert not outdated, "run `make generated`"


def test_the_schema_accepts_the_papers_config_and_refuses_an_unknown_key():
    schema = json.loads((STUDY / "workflow/schemas/config.schema.json").read_text())
    config = yaml.safe_load((STUDY / "config/config.yaml").read_text())
    jsonschema.validate(config, schema)
    config["experiments"]["lorenz"]["assimilation"]["member"] = 3
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(config, schema)
