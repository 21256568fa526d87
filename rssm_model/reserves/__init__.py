"""The method signature, under the name by which programs import it."""
