# TEMPORARY
from obscov.io.table import MAX_CHANNELS as MAX_CHANNELS
from obscov.io.table import MAX_TEXT_BYTES as MAX_TEXT_BYTES
from obscov.io.table import MAX_UNPACKED_BYTES as MAX_UNPACKED_BYTES
from obscov.io.table import MAX_VALUES as MAX_VALUES
from obscov.io.table import check_size as check_size
