"""From frames to a map: the loop of the filter, the rows that it adds to the table, and refits."""
