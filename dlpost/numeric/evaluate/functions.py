"""The value and the slopes of each function in floating point, as Python expressions.

The arguments are `a` and `b`, and the value is `y`. Single floats read them with the names of
`math`, and arrays with those of NumPy.
"""

FUNCTIONS = {
    "inverse": ("1/a", "-y*y"),
    "root": ("pow(a, 1/b)", "y/(b*a), 0*y"),
    "power": ("pow(a, b)", "b*y/a, y*log(a)"),
    "sin": ("sin(a)", "cos(a)"),
    "cos": ("cos(a)", "-sin(a)"),
    "atan": ("atan(a)", "1/(1 + a*a)"),
    "tanh": ("tanh(a)", "1 - y*y"),
    "exp": ("exp(a)", "y"),
    "log": ("log(a)", "1/a"),
    "abs": ("abs(a)", "1 - 2*(a < 0)"),
    "min": ("min(a, b)", "a <= b, a > b"),
    "max": ("max(a, b)", "a >= b, a < b"),
    "pi": ("pi", ""),
}
