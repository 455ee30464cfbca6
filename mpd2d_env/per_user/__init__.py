"""The users of mode selection decide for themselves: by `slots` or by `roles`, or else one after another."""
