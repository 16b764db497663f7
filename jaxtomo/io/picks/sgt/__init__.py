"""pyGIMLi's unified data format: a list of points, then picks that refer to them by number."""
