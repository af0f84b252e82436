"""From text to logic, with source positions and error messages."""
