# TEMPORARY
from obscov.study.metrics import Scorer as Scorer
