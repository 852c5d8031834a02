"""A module for each format or device. Each lists its ``FORMATS``, and is found by being here.

All are imported whenever a file is opened, so they import their libraries only when they read.
"""
