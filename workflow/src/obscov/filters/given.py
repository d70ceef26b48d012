# TEMPORARY
from obscov.filters.kalman import ErrorModel as ErrorModel
from obscov.filters.kalman import forecasts as forecasts
