"""Polyhedra that runs cannot leave, checked face by face on the terms as written."""
