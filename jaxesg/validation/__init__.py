"""Statistical tests of scenario sets."""
