import json
import runpy

import jsonschema
import pytest
import yaml

from obscov.study.code import study_folder


def test_the_schema_and_the_readme_have_not_drifted():
    generated = runpy.run_path(study_folder() / "docs/config_reference.py")["generated"]
    for path, text in generated().items():
        assert path.read_text(encoding="utf-8") == text, f"{path.name} is out of date: run `make generated`"


def test_the_schema_accepts_the_papers_config_and_refuses_an_unknown_key():
    schema = json.loads((study_folder() / "workflow/schemas/config.schema.json").read_text())
    config = yaml.safe_load((study_folder() / "config/config.yaml").read_text())
    jsonschema.validate(config, schema)
    config["experiments"]["lorenz"]["assimilation"]["member"] = 3
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(config, schema)
