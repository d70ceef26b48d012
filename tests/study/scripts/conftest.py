"""These tests import the functions of the rules' scripts."""

import sys

from obscov.study.reruns import SCRIPTS

sys.path.append(str(SCRIPTS))
