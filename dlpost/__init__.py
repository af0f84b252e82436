"""dlpost"""
