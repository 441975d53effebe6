"""Fetches, converts and generates the models that the demo and the tests run on."""
