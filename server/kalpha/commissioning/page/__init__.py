"""What stands behind the page of `kalpha setup`."""
