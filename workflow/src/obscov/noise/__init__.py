"""Errors whose size varies with a key, and errors that persist in time: noticing them, and estimating them."""
