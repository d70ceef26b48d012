import pytest

from obscov.networks.settings import Training


def test_the_defaults_still_construct_a_network():
    training = Training()
    assert (training.name, training.epochs, training.learning_rate, training.batch_size) == (
        "constructed",
        4,
        1e-4,
        32,
    )


@pytest.mark.parametrize(
    ("given", "name"),
    [
        ({"recipe": "default", "units": 8, "epochs": 1, "batches": 2}, "default"),
        ({"recipe": "default", "gain": 0.5}, "constructed"),
        ({"recipe": "published", "divisor": 8}, "published"),
        ({"recipe": "published", "ridge": True}, "constructed"),
        ({"recipe": "published", "filter": 3}, "constructed"),
        ({"filter": "scale", "initialisation": "default", "ridge": False}, "custom"),
    ],
)
def test_a_training_is_named_for_what_it_does_and_survives_being_written_out(given, name):
    training = Training(**given)
    assert training.name == name
    assert Training(**training.model_dump(mode="json")).model_dump() == training.model_dump()


def test_a_key_that_is_set_wins_over_the_recipe():
    assert (
        Training(recipe="published").batch_size,
        Training(recipe="published", batch_size=7).batch_size,
    ) == (128, 7)
