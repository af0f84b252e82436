"""Limits on input, far above real use. docs/language.md lists them."""

FILE_BYTES = 20_000_000
INCLUDE_DEPTH = 50
INCLUDED_FILES = 2_000
NESTING = 250
EXPONENT = 20_000
NUMBER_DIGITS = 100_000
TERMS = 500_000
# Coefficient bits and term-by-term products in one multiplication.
EXPANDED_BITS = 400_000_000
PRODUCT_WORK = 50_000_000
NAMES = 20_000
# Of a name that is not ASCII. Putting accents in order takes quadratic time.
NAME_LENGTH = 1_000
FORMULA_SIZE = 200_000
# How many times its own size a larger query may be, once its shared terms are written out.
REPETITION = 20
# In the bodies of definitions that one statement uses more than once.
REREAD_TOKENS = 100_000
TERM_SIZE = 5_000_000
TEMPLATE_DEGREE = 200
TEMPLATE_SIZE = 500_000
DERIVATIVE_ORDER = 10_000
