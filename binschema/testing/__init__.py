"""Tools for testing a schema: random values, the manifest, JUnit reports and the pytest plugin."""
