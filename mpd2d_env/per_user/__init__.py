"""Mode selection with a decision for each user: by `slots`, by `roles`, or one user after another."""
