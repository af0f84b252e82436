"""KeYmaera X archives, read and written."""
