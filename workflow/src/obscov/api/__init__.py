"""R from a user's own data: the functions behind the commands."""
