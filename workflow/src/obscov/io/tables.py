# TEMPORARY
from typing import Any


def named_columns(table: Any, fields: int, log: Any) -> tuple[Any, bool]:
    return table, table.named
