# TEMPORARY
from obscov.covariance import AnyFamily as AnyFamily
from obscov.covariance import parse_family as parse_family
