"""The rules for one system of differential equations."""
