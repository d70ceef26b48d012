# TEMPORARY
from obscov.io.limits import MAX_CHANNELS as MAX_CHANNELS
from obscov.io.limits import MAX_TEXT_BYTES as MAX_TEXT_BYTES
from obscov.io.limits import MAX_UNPACKED_BYTES as MAX_UNPACKED_BYTES
from obscov.io.limits import MAX_VALUES as MAX_VALUES
from obscov.io.limits import check_size as check_size
from obscov.io.names import Unclear as Unclear
from obscov.io.names import find as find
from obscov.io.names import items as items
from obscov.io.names import plain as plain
from obscov.options import Layout as Layout
from obscov.options import several as several
