"""DART's observation sequences.

pyDARTdiags reads them too, but requires plotly and a pandas older than 3, and builds every field of every record.
"""
