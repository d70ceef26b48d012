# TEMPORARY
from obscov.signal.spectrum import CLEAR as CLEAR
from obscov.signal.spectrum import separate as _separate


def separate(*arguments):  # type: ignore[no-untyped-def]  # noqa: ANN002, ANN201
    return _separate(*arguments).spectrum
