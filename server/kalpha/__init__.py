"""The kalpha service and command line.

Its public interface is the commands, the configuration, the routes and the model file.
The Python modules of this package are internal; the library to import is `rgpdkf`.
"""
