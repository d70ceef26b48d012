"""Says in one line what to do if the study's packages have no wheels for this Python. It runs on any Python 3."""

import platform
import sys

if not (3, 11) <= sys.version_info[:2] <= (3, 13):
    sys.exit("The study needs Python 3.11, 3.12 or 3.13. Install one, and run: make PYTHON=python3.13")
if (sys.platform, platform.machine()) == ("darwin", "x86_64"):
    sys.exit(
        "TensorFlow has no build for an Intel Mac, so run the study on Linux. `pip install .` gives the commands."
    )
