# TEMPORARY
from obscov.filters.given import ErrorModel as ErrorModel
from obscov.filters.given import forecasts as forecasts
