"""The denoiser: a network that estimates the error of every observation. It is not from the paper."""
