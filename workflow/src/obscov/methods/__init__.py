"""The methods that estimate R, each in the file that is named as its kind."""
