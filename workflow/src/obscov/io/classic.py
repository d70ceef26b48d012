# TEMPORARY
from obscov.io.netcdf import check_length as check_length
