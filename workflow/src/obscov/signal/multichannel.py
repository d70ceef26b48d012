# TEMPORARY
from obscov.signal.channels import NoiseFit as NoiseFit
from obscov.signal.channels import fit_noise as fit_noise
