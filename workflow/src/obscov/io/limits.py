# TEMPORARY
from obscov.io import MAX_CHANNELS as MAX_CHANNELS
from obscov.io import MAX_TEXT_BYTES as MAX_TEXT_BYTES
from obscov.io import MAX_UNPACKED_BYTES as MAX_UNPACKED_BYTES
from obscov.io import MAX_VALUES as MAX_VALUES
from obscov.io import check_size as check_size
