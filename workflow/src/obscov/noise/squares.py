# TEMPORARY
from obscov.covariance.memory import serial_factor as serial_factor
from obscov.noise.constancy import ENOUGH_BINS as ENOUGH_BINS
from obscov.noise.constancy import MeanSquares as MeanSquares
