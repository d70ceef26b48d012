"""Networks that read R, and their training. Only this package imports TensorFlow, and only when it is used."""

from obscov.errors import InputError


def need_tensorflow(what: str) -> None:
    try:
        import obscov.networks.backend  # noqa: F401
    except ImportError as error:
        raise InputError(
            f"{what} needs TensorFlow, which comes with the extra 'lstm': pip install 'obscov[lstm]' ({error})."
        ) from None
