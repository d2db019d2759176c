"""The mathematics: designs by formula, exact means, and everything that is found from draws."""
