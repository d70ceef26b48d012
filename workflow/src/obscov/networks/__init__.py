"""Networks that read R, and their training. Only this package imports TensorFlow, and only when it is used."""
