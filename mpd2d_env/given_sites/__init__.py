"""Sites that the user gives: their `table`, its `columns`, and their `placing` among the users."""
