"""How sure a fitted mixture is: errors, intervals, tests and its score."""
