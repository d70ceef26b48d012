# TEMPORARY
from obscov.study.lease import check_permit as check_permit
from obscov.study.lease import guard as guard
