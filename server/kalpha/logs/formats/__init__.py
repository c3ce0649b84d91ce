"""One module for each layout of log. `logs.reading` lists them."""
