"""An FMU as the model. FMPy is imported only when one is opened."""
