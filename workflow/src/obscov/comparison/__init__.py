"""An instrument's errors from a second one: beside a `reference`, or among `twins`.

A `track` is a channel that can be read between its times. `persistence` fits the errors' memory, and `intervals`
allow for it.
"""
