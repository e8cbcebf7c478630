import json
import re

import jsonschema
import pytest
from ruamel.yaml import YAML

from models import ROOT, keys
from sojourn.specification.schema import schema

PUBLISHED = json.loads((ROOT / "docs/model.schema.json").read_text())


def mistakes(content):
    return [error.message for error in jsonschema.Draft7Validator(PUBLISHED).iter_errors(content)]


def test_the_published_schema_is_current():
    jsonschema.Draft7Validator.check_schema(PUBLISHED)
    assert schema() == PUBLISHED, "Run: sojourn schema > docs/model.schema.json"


def test_every_model_file_in_the_project_fits_it():
    paths = [*ROOT.glob("models/*/model.yaml"), *ROOT.glob("tests/cases/*.yaml")]
    texts = [path.read_text(encoding="utf-8") for path in paths]
    for page in ROOT.glob("docs/*.md"):
        blocks = re.findall(r"```yaml\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
        texts += [
            block for block in blocks if "\nstrategies:" in block and "\nstructures:" in block
        ]
    assert len(texts) > 15
    for text in texts:
        assert not mistakes(json.loads(json.dumps(YAML(typ="safe").load(text)))), text[:200]


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"utilitys": {}}, "utilitys"),
        ({"time": {"unit": "years"}}, "horizon"),
        ({"structures": {"M": {"type": "stm", "pfs": "a", "pps": "b", "curves": []}}}, "curves"),
        ({"structures": {"M": {"type": "li", "engine": "micro"}}}, "micro"),
        ({"curves": {"a": {"family": "weibull", "shap": 1}}}, "shap"),
        ({"costs": {"a": [{"amount": 1, "state": "well", "every": "month"}]}}, "every"),
        ({"costs": {"a": {"state": "well"}}}, "amount"),
        ({"parameters": {"a": {"beta": {"mean": 0.5, "sd": 0.1}}}}, "sd"),
    ],
)
def test_it_finds_slips(changes, named):
    assert not mistakes(keys())
    assert f"'{named}'" in " ".join(mistakes(keys() | changes))
