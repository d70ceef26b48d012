# TEMPORARY
from obscov.systems import AnySystem as AnySystem
from obscov.systems import parse_system as parse_system
