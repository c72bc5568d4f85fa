"""overlayd shares an overlay network optimally by exchanging prices.

The stable interfaces are the command line, the file formats, the HTTP routes, the metrics, the wire
protocol and `overlayd.client`. Every other Python module is internal.
"""

__version__ = "0.1.0"
__all__ = ["__version__"]
