import pytest

from obscov.errors import InputError
from obscov.methods.registry import choose, methods, offered


@pytest.mark.parametrize(
    ("given", "kind"), [((), "pretrained"), (["model"], "model_likelihood"), (["network"], "network")]
)
def test_the_default_suits_what_the_user_gave(given, kind):
    assert choose(None, given, members=None, drop_outliers=False).kind == kind


def test_the_users_settings_and_defaults_reach_the_method():
    assert choose("adaptive_d05", ["model"], members=7).members == 7
    assert choose("mine.py").file == "mine.py"
    assert methods()["detrend"]().together and not choose("detrend").together


def test_the_command_offers_only_what_can_fit_a_users_series():
    assert {"likelihood", "model_likelihood", "network"} < set(offered())
    assert {"d05", "prior_mean", "python"} <= set(methods()) - set(offered())


@pytest.mark.parametrize(
    ("name", "given", "settings", "cause"),
    [
        ("em", ["model"], {}, "Use --method model_likelihood"),
        ("d05", ["model"], {}, "Use --method adaptive_d05"),
        ("di01", ["model"], {}, "Use --method adaptive_di01"),
        ("lstm", ["network"], {}, "Use --method network"),
        ("untuned", [], {}, "must be one of adaptive_d05, "),
        ("base", [], {}, "must be one of"),
        ("python", [], {}, "must be one of"),
        ("detrend", ["model"], {}, "--model FILE goes with the methods adaptive_d05, "),
        ("network", [], {}, "--network FILE goes with the methods network, and they need it"),
        ("detrend", [], {"drop_outliers": True}, "--drop-outliers goes with --method .*likelihood"),
    ],
)
def test_a_wrong_choice_is_refused_with_the_right_one(name, given, settings, cause):
    with pytest.raises(InputError, match=cause):
        choose(name, given, **settings)
