"""The rules for programs, modalities and quantifiers. They end in assertions about one system."""
