"""What a query wants: a box, a diamond or a bound. Goals ask the methods for facts."""
