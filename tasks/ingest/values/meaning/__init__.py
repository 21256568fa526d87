"""Tests of what must be true of any book, whatever its headers say."""
