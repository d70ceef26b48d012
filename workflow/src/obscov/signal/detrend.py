# TEMPORARY
from obscov.signal.splines import Detrended as Detrended
from obscov.signal.splines import shared_correlations


def shared_sums(residuals, present):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN201
    return None, shared_correlations(residuals[:, 0])
