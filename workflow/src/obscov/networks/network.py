# TEMPORARY
import obscov.networks.backend  # noqa: F401
