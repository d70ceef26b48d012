import pytest
from pydantic import TypeAdapter, ValidationError

from obscov.methods.registry import AnyEstimator
from obscov.networks.recipes import Training
from obscov.settings import SettingError

parse_estimator = TypeAdapter(AnyEstimator).validate_python


def test_a_key_that_is_set_wins_over_the_recipe():
    assert Training(recipe="published").batch_size == 128
    assert Training(recipe="published", batch_size=7).batch_size == 7


@pytest.mark.parametrize(
    ("given", "architecture", "recipe"),
    [
        ({"kind": "lstm"}, "lstm", "default"),
        ({"kind": "lstm", "training": {"recipe": "published", "divisor": 8}}, "lstm", "published"),
        (
            {"kind": "network", "architecture": "denoiser", "training": {"varying": True}},
            "denoiser",
            "denoiser",
        ),
    ],
)
def test_the_kind_and_the_architecture_give_defaults_that_survive_being_written_out(
    given, architecture, recipe
):
    method = parse_estimator(given)
    assert (method.architecture, method.training.recipe) == (architecture, recipe)
    again = parse_estimator(method.model_dump(mode="json"))
    assert again.model_dump() == method.model_dump()
    again.training.check(architecture)


@pytest.mark.parametrize("given", [{"kind": "network"}, {"kind": "lstm", "architecture": "denoiser"}])
def test_the_kind_must_suit_the_architecture(given):
    with pytest.raises(ValidationError) as raised:
        parse_estimator(given)
    assert raised.value.errors()[0]["ctx"]["error"].key == "architecture"


@pytest.mark.parametrize(
    ("architecture", "given", "key"),
    [
        ("denoiser", {}, "recipe"),
        ("lstm", {"recipe": "denoiser"}, "recipe"),
        ("gru.py", {"recipe": "published"}, "recipe"),
        ("lstm", {"divisor": 8}, "divisor"),
        ("lstm", {"correlated": True}, "correlated"),
        ("denoiser", {"recipe": "denoiser", "curriculum": {"roots": True}}, "curriculum"),
    ],
)
def test_a_key_that_would_have_no_effect_is_refused(architecture, given, key):
    with pytest.raises(SettingError) as raised:
        Training(**given).check(architecture)
    assert raised.value.key == f"training.{key}"
