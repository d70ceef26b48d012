# TEMPORARY
from obscov.finding import Errors as Errors
from obscov.finding import Finding as Finding
