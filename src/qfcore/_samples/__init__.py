"""From a user's table to a `Sample`, and from that to its moments."""
