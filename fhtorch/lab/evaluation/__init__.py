"""From a link to the numbers of its row."""
