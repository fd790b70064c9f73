"""The one network model. Every reader produces it; nothing downstream knows a file format."""
