"""Looking up the paper's numbers, which are only ever shown beside ours."""

from typing import Any

import numpy as np

Published = dict[str, Any]


def lookup(published: Published, *keys: str) -> float:
    found: Any = published
    for key in keys:
        found = found.get(key, {})
    return np.nan if found == {} else float(found)
