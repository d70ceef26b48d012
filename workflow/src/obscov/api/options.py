"""Checks of the options that several functions share."""

from obscov.errors import InputError


def need_tensorflow(what: str) -> None:
    try:
        import obscov.networks.network  # noqa: F401
    except ImportError as error:
        raise InputError(
            f"{what} needs TensorFlow, which comes with the extra 'lstm': pip install 'obscov[lstm]' ({error})."
        ) from None
