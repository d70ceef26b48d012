# TEMPORARY
from obscov.io.table import UNIT as UNIT
from obscov.io.table import column_kind as column_kind
from obscov.io.table import kind as kind
from obscov.io.table import numbers as numbers
from obscov.io.table import place as place
from obscov.io.table import tidy as tidy
