"""EM, D05 and DI01 when nothing is given but the model: they find Q and the state too, and run until they converge."""
