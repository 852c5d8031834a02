"""The readers of file formats and devices. Each module lists its ``FORMATS``, and is discovered.

All are imported whenever a file is opened, so they import their libraries only when they read.
"""
