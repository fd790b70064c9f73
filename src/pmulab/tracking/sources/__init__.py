"""Where frames come from: IEEE C37.118.2 streams and captures, and tables."""
