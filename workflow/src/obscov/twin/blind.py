# TEMPORARY
from obscov.study.trials import problem_of as problem_of
