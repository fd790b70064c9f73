"""Readers that turn users' files into the network and measurement models."""
