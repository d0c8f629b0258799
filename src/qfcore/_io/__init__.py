"""Reading files, writing results, and drawing figures."""
